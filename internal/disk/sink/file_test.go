package sink

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/wire"
)

const sample = "abcdefghijklmnopqrstuvwxyz0123456789ABCD"

var sampleTicket = wire.Ticket{
	Layout:   wire.Layout{Size: int64(len(sample)), BlockSize: 16, StripeBlocks: 2},
	Modified: time.Unix(1_700_000_000, 0), Executable: true,
}

// testFolder is a receiving folder whose methods fail the test.
type testFolder struct {
	*os.Root
	t *testing.T
}

func newTestFolder(t *testing.T) testFolder {
	t.Helper()
	root, err := os.OpenRoot(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { root.Close() })
	return testFolder{root, t}
}

func (d testFolder) must(err error) {
	d.t.Helper()
	if err != nil {
		d.t.Fatal(err)
	}
}

// begin opens a sink for "a", and writes to it.
func (d testFolder) begin(onExists OnExists, text string) (*File, receiver.Opened) {
	d.t.Helper()
	f := NewFile(d.Name(), "a", &sampleTicket, onExists)
	opened, err := f.Open()
	d.must(err)
	_, err = f.WriteAt([]byte(text), 0)
	d.must(err)
	d.t.Cleanup(func() { f.Abandon(nil) })
	return f, opened
}

func (d testFolder) holdsOnly(want ...string) {
	d.t.Helper()
	entries, err := os.ReadDir(d.Name())
	d.must(err)
	var got []string
	for _, entry := range entries {
		got = append(got, entry.Name())
	}
	if !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		d.t.Errorf("the folder holds %q, want %q", got, want)
	}
}

func (d testFolder) reads(name, want string) {
	d.t.Helper()
	if got, err := d.ReadFile(name); err != nil || string(got) != want {
		d.t.Errorf("%s holds %q, %v; want %q", name, got, err, want)
	}
}

const samplePart, sampleRecord = ".a.ca978112.cfdp-part", ".a.ca978112.cfdp-record"

func TestOnlyCommitGivesTheFinalName(t *testing.T) {
	d := newTestFolder(t)
	f, _ := d.begin(Replace, sample)
	f.Save([]byte("record"))
	f.part.saving.Wait()
	d.holdsOnly(samplePart, sampleRecord)
	d.must(f.Zero(1, 2))
	d.must(f.Commit(int64(len(sample))))
	d.holdsOnly("a")
	d.reads("a", "a\x00\x00"+sample[3:])
	info, err := d.Stat("a")
	d.must(err)
	if !info.ModTime().Equal(sampleTicket.Modified) || info.Mode()&0o100 == 0 && runtime.GOOS != "windows" {
		t.Errorf("it has time %v and mode %v", info.ModTime(), info.Mode())
	}
}

func TestANameTakenDuringTheTransfer(t *testing.T) {
	for onExists, want := range map[OnExists]map[string]string{
		Replace: {"a": sample}, Rename: {"a": "old", "a (1)": sample}, Skip: {"a": "old"},
	} {
		d := newTestFolder(t)
		f, _ := d.begin(onExists, sample)
		d.must(d.WriteFile("a", []byte("old"), 0o600))
		if err := f.Commit(int64(len(sample))); errors.Is(err, receiver.ErrSkipped) != (onExists == Skip) {
			t.Errorf("choice %d gives %v", onExists, err)
		}
		f.Abandon(nil)
		var names []string
		for name, text := range want {
			d.reads(name, text)
			names = append(names, name)
		}
		d.holdsOnly(names...)
	}
}

func TestWhatIsKeptIsFoundAgain(t *testing.T) {
	d := newTestFolder(t)
	f, _ := d.begin(Replace, sample)
	f.Abandon([]byte("record"))
	f, _ = d.begin(Replace, "")
	f.Abandon([]byte{})
	f, opened := d.begin(Replace, "")
	old := make([]byte, len(sample))
	if string(opened.Record) != "record" || !opened.InPlace || !f.ReadBasis(old, 0) || string(old) != sample {
		t.Errorf("found %+v, and %q", opened, old)
	}
	f.Abandon(nil)
	d.holdsOnly()
}

func TestARecordWithoutItsDataIsDropped(t *testing.T) {
	d := newTestFolder(t)
	d.must(d.WriteFile(sampleRecord, []byte("record"), 0o600))
	if _, opened := d.begin(Replace, ""); opened.Record != nil {
		t.Errorf("found %q", opened.Record)
	}
}

func TestAFailedSyncStoresNoRecordAndFailsTheCommit(t *testing.T) {
	d := newTestFolder(t)
	f, _ := d.begin(Replace, sample)
	working := f.part.File
	closed, err := d.Open(samplePart)
	d.must(errors.Join(err, closed.Close()))
	f.part.File = closed
	f.part.save([]byte("record"))
	f.part.File = working
	f.part.save([]byte("record")) // a sync that works does not bring back what the last one lost
	d.holdsOnly(samplePart)
	if err := f.Commit(int64(len(sample))); err == nil {
		t.Error("it was committed")
	}
}

func TestASecondWriterHasAFileOfItsOwnAndKeepsNothing(t *testing.T) {
	d := newTestFolder(t)
	first, _ := d.begin(Replace, sample)
	second, _ := d.begin(Replace, strings.ToUpper(sample))
	second.Save([]byte("record"))
	second.Abandon([]byte("record"))
	d.holdsOnly(samplePart)
	d.must(first.Commit(int64(len(sample))))
	d.reads("a", sample)
}

func TestALinkInPlaceOfThePartialFileIsNotWrittenThrough(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("links are not counted there")
	}
	for _, link := range []func(*os.Root, string, string) error{(*os.Root).Symlink, (*os.Root).Link} {
		d := newTestFolder(t)
		d.must(d.WriteFile("other", []byte("other"), 0o600))
		d.must(link(d.Root, "other", samplePart))
		f, _ := d.begin(Replace, sample)
		d.must(f.Commit(int64(len(sample))))
		d.reads("a", sample)
		d.reads("other", "other")
	}
}

func TestKeepRefusesADestinationThatHasChanged(t *testing.T) {
	for _, changes := range []bool{false, true} {
		d := newTestFolder(t)
		d.must(d.WriteFile("a", []byte(sample), 0o600))
		f, opened := d.begin(Replace, "")
		if changes {
			d.must(d.WriteFile("a", []byte("new"), 0o600))
		}
		if err := f.Keep(); !opened.MaybeIdentical || (err != nil) != changes || f.Delivery().UpToDate == changes {
			t.Errorf("changed %v: found %+v, then %v", changes, opened, err)
		}
	}
}

func TestExpireSparesWhatIsYoungInUseOrNotOurs(t *testing.T) {
	d := newTestFolder(t)
	d.begin(Replace, sample)
	old := time.Now().Add(-maxPartAge - time.Hour)
	for _, name := range []string{
		".b" + partSuffix, ".b" + recordSuffix, ".orphan" + recordSuffix, "shown" + partSuffix, ".profile",
	} {
		d.must(errors.Join(d.WriteFile(name, nil, 0o600), d.Chtimes(name, old, old)))
	}
	d.must(errors.Join(d.Chtimes(samplePart, old, old), d.WriteFile(".young"+partSuffix, nil, 0o600)))
	Expire(d.Name())
	d.holdsOnly(samplePart, ".young"+partSuffix, "shown"+partSuffix, ".profile")
}

func TestLongNamesHavePartialFilesOfTheirOwn(t *testing.T) {
	long := strings.Repeat("語", 84)
	a, b := stemFor(long+"a"), stemFor(long+"b")
	if a == b || len(a) > 150 || strings.ToValidUTF8(a, "") != a {
		t.Errorf("got %q and %q", a, b)
	}
}

func TestLocalNameRefusesWhatIsHiddenOrOutside(t *testing.T) {
	for _, name := range []string{"", "../a", "/a", ".profile", "a/.ssh/key", samplePart} {
		if local, err := LocalName(name); err == nil {
			t.Errorf("%q is taken as %q", name, local)
		}
	}
	if local, err := LocalName("a/b"); err != nil || local != filepath.Join("a", "b") {
		t.Errorf("got %q, %v", local, err)
	}
}
