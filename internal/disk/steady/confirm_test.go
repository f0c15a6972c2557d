package steady

import (
	"bytes"
	"errors"
	"io"
	"testing"

	"github.com/coherentcast/cfdp/blockmap"
)

// memory is content whose changes show only if a test says so.
type memory struct {
	io.Closer
	data    []byte
	doubted bool
	changed error
	read    int
}

func (m *memory) ReadAt(p []byte, offset int64) (int, error) {
	n, err := bytes.NewReader(m.data).ReadAt(p, offset)
	m.read += n
	return n, err
}

func (m *memory) Check() error { return m.changed }

func (m *memory) Doubts() []blockmap.Range {
	if !m.doubted {
		return nil
	}
	return []blockmap.Range{{End: uint64(len(m.data))}}
}

func TestACopyIsReadAgainOnlyIfItIsDoubted(t *testing.T) {
	for name, c := range map[string]struct {
		doubted bool
		offsets []int64 // of reads of 4 bytes
		want    int
	}{
		"trusted":            {false, []int64{0, 4, 8}, 12},
		"doubted":            {true, []int64{0, 4, 8}, 24},
		"overlapping":        {true, []int64{0, 2, 0, 6, 8}, 32},
		"with the end twice": {true, []int64{0, 4, 8, 8}, 28},
		"resumed":            {true, []int64{4, 8}, 16},
	} {
		m := &memory{data: []byte("abcdefghijkl"), doubted: c.doubted}
		r, got := Confirming(m, 12), make([]byte, 4)
		for _, offset := range c.offsets {
			if _, err := r.ReadAt(got, offset); err != nil || !bytes.HasPrefix(m.data[offset:], got) {
				t.Errorf("%s: at %d got %q, %v", name, offset, got, err)
			}
		}
		if m.read != c.want {
			t.Errorf("%s: %d bytes were read, want %d", name, m.read, c.want)
		}
	}
}

func TestTheEndOfAMixtureIsNeverGiven(t *testing.T) {
	for name, change := range map[string]func(*memory){
		"seen":   func(m *memory) { m.changed = ErrChanged },
		"unseen": func(m *memory) { m.data[0], m.doubted = 'X', true },
	} {
		m := &memory{data: []byte("abcdefgh")}
		r, buf := Confirming(m, 8), make([]byte, 4)
		if _, err := r.ReadAt(buf, 0); err != nil {
			t.Fatal(err)
		}
		change(m)
		for range 2 {
			if n, err := r.ReadAt(buf, 4); n != 0 || !errors.Is(err, ErrChanged) {
				t.Errorf("%s: got %d bytes, %v", name, n, err)
			}
		}
	}
}
