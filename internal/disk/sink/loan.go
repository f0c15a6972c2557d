package sink

import (
	"bytes"
	"errors"
	"hash/maphash"
	"io"
	"os"

	"github.com/coherentcast/cfdp/internal/disk/tree"
	"github.com/coherentcast/cfdp/internal/wire"
)

var errLoanChanged = errors.New("a file in it changed while the update was arriving")

// loan is a folder's content on a disk with no room for a second copy. A chunk that the old folder has is not stored,
// but read from there whenever it is needed. A checksum shows whether it is still what was verified.
type loan struct {
	stored readWriterAt
	layout wire.Layout
	old    *os.Root
	reader *tree.Reader // nil until the manifest has come

	seed  maphash.Seed
	sums  map[int64]uint64 // of the borrowed chunks, by offset
	buf   []byte
	bufAt int64 // the borrowed chunk that buf holds, or -1
}

type readWriterAt interface {
	io.ReaderAt
	io.WriterAt
}

// newLoan takes the old folder over.
func newLoan(stored readWriterAt, layout wire.Layout, old *os.Root) *loan {
	return &loan{
		stored: stored, layout: layout, old: old,
		seed: maphash.MakeSeed(), sums: map[int64]uint64{}, buf: make([]byte, layout.ChunkSize()), bufAt: -1,
	}
}

// begin lets chunks be borrowed, from the files that a manifest names.
func (l *loan) begin(m *tree.Manifest) {
	l.reader = tree.NewReader(m, l.old)
}

// readOld returns what the old folder has in the place of the chunk at an offset.
func (l *loan) readOld(at int64) (chunk []byte, found bool) {
	l.bufAt, chunk = -1, l.buf[:min(int64(len(l.buf)), l.layout.Size-at)]
	return chunk, l.reader.ReadSimilar(chunk, at)
}

// borrowed returns the chunk at an offset, or nil if that is not borrowed. It is valid until the next call.
func (l *loan) borrowed(at int64) ([]byte, error) {
	sum, isBorrowed := l.sums[at]
	if !isBorrowed {
		return nil, nil
	}
	if l.bufAt != at {
		if chunk, _ := l.readOld(at); maphash.Bytes(l.seed, chunk) != sum {
			return nil, errLoanChanged
		}
		l.bufAt = at
	}
	return l.buf[:min(int64(len(l.buf)), l.layout.Size-at)], nil
}

// borrow takes a write that is a whole chunk of the old folder's.
func (l *loan) borrow(p []byte, offset int64) bool {
	size := int64(len(l.buf))
	if l.reader == nil || offset%size != 0 || int64(len(p)) != min(size, l.layout.Size-offset) {
		return false
	}
	if old, found := l.readOld(offset); !found || !bytes.Equal(old, p) {
		return false
	}
	l.sums[offset] = maphash.Bytes(l.seed, p)
	return true
}

// giveBack stores the borrowed chunks that a range touches, so that it can be written over.
func (l *loan) giveBack(offset, length int64) error {
	size := int64(len(l.buf))
	for at := offset / size * size; at < offset+length; at += size {
		chunk, err := l.borrowed(at)
		if chunk != nil {
			_, err = l.stored.WriteAt(chunk, at)
		}
		if err != nil {
			return err
		}
		delete(l.sums, at)
	}
	return nil
}

// ReadAt implements io.ReaderAt.
func (l *loan) ReadAt(p []byte, offset int64) (done int, err error) {
	size := int64(len(l.buf))
	for done < len(p) && err == nil {
		at := offset + int64(done)
		part := p[done:][:min(int64(len(p)-done), size-at%size)]
		var chunk []byte
		chunk, err = l.borrowed(at - at%size)
		if chunk != nil {
			clear(part[copy(part, chunk[min(int(at%size), len(chunk)):]):]) // the last block is padded
		} else if err == nil {
			_, err = l.stored.ReadAt(part, at)
		}
		if err == nil {
			done += len(part)
		}
	}
	return done, err
}

// close may be called again.
func (l *loan) close() {
	if l.reader != nil {
		l.reader.Close()
	}
	l.old.Close()
}
