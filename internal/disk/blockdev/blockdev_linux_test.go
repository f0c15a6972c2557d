package blockdev

import (
	"encoding/binary"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

type slot struct {
	kind        byte
	start, size uint32
}

func bootRecord(slots ...slot) (first [512]byte) {
	for i, s := range slots {
		entry := first[446+16*i:]
		entry[4] = s.kind
		binary.LittleEndian.PutUint32(entry[8:], s.start)
		binary.LittleEndian.PutUint32(entry[12:], s.size)
	}
	first[510], first[511] = 0x55, 0xaa
	return first
}

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestOnlyATableWithinTheFirstSectorIsRead(t *testing.T) {
	linux := slot{0x83, 2048, 100}
	unmarked := bootRecord(linux)
	unmarked[511] = 0
	for name, c := range map[string]struct {
		first [512]byte
		scale uint64
		want  map[uint64]extent
	}{
		"a free slot between": {
			bootRecord(linux, slot{}, slot{0x07, 4096, 8}), 1, map[uint64]extent{1: {2048, 100}, 3: {4096, 8}},
		},
		"large sectors": {
			bootRecord(slot{0x83, 1 << 31, 1<<32 - 1}), 8, map[uint64]extent{1: {1 << 34, 1<<35 - 8}},
		},
		"no signature":      {unmarked, 1, nil},
		"GPT":               {bootRecord(slot{0xee, 1, 1000}), 1, nil},
		"extended":          {bootRecord(linux, slot{0x05, 4096, 8}), 1, nil},
		"extended, Windows": {bootRecord(linux, slot{0x0f, 4096, 8}), 1, nil},
		"extended, Linux":   {bootRecord(linux, slot{}, slot{}, slot{0x85, 4096, 8}), 1, nil},
	} {
		if got := primaries(c.first, c.scale); !maps.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func FuzzPrimaries(f *testing.F) {
	seed := bootRecord(slot{0x83, 2048, 100}, slot{}, slot{0x07, 4096, 8})
	f.Add(seed[446:])
	f.Fuzz(func(t *testing.T, table []byte) {
		var first [512]byte
		copy(first[446:], table)
		found, slots := primaries(first, 8), make([]slot, 4)
		for number, e := range found {
			if e.size == 0 {
				t.Fatalf("partition %d is empty", number)
			}
			slots[number-1] = slot{0x83, uint32(e.start / 8), uint32(e.size / 8)}
		}
		if again := primaries(bootRecord(slots...), 8); !maps.Equal(again, found) {
			t.Fatalf("%v reads back as %v", found, again)
		}
	})
}

func TestPartitionsAreTheFoldersThatHaveANumber(t *testing.T) {
	disk := t.TempDir()
	write(t, filepath.Join(disk, "sda2", "partition"), "2\n")
	write(t, filepath.Join(disk, "queue", "iostats"), "1\n")
	found := partitionsOf(disk)
	if !slices.Equal(found, []string{filepath.Join(disk, "sda2")}) || readNumber(found[0], "partition") != 2 {
		t.Errorf("found %q", found)
	}
}

func TestWrittenAndDiscardedSectorsAreCounted(t *testing.T) {
	path := filepath.Join(t.TempDir(), "stat")
	write(t, path, "")
	stat, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	counter := &WriteCounter{stat}
	defer counter.Close()
	if n, err := counter.Sectors(); err == nil {
		t.Errorf("an empty line counts %d", n)
	}
	for line, want := range map[string]uint64{
		"   1 2 3 4   5 6 700 8 9 10 11 12 13 14000 15 16 17\n": 14700,
		"   1 2 3 4   5 6 700 8 9 10 11\n":                      700, // before Linux 4.18
	} {
		write(t, path, line)
		if got, err := counter.Sectors(); got != want || err != nil {
			t.Errorf("%q: got %d, %v", line, got, err)
		}
	}
}
