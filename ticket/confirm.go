package ticket

import (
	"fmt"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/disk/steady"
	"github.com/coherentcast/cfdp/internal/disk/tree"
)

// This file reads a second time what may have been written unseen, so that no mixture of versions gets a root.
// If each chunk reads the same after all were first read, then there was a moment at which the file held them all.

// confirmStep is about how much one call of Confirm reads.
const confirmStep = 1 << 20

type doubts struct {
	chunks      blockmap.Set
	unconfirmed blockmap.Set
	buf         []byte
}

func (f *File) noteDoubts() {
	content, ok := f.content.(steady.Content)
	if !ok {
		return
	}
	size := uint64(f.ticket.Layout.ChunkSize())
	for _, bytes := range content.Doubts() {
		chunks := blockmap.Range{First: bytes.First / size, End: (bytes.End + size - 1) / size}
		f.doubts.chunks.Add(chunks)
		f.doubts.unconfirmed.Add(chunks)
	}
}

// Confirm does a little of the second reading that the seal may wait for, and reports whether more is left.
func (f *File) Confirm() (more bool, err error) {
	d, layout := &f.doubts, f.ticket.Layout
	for read := 0; d.unconfirmed.Len() > 0; read += layout.ChunkSize() {
		if read >= confirmStep {
			return true, nil
		}
		if d.buf == nil {
			d.buf = make([]byte, layout.Blocks(0)*layout.BlockSize)
		}
		run, _ := d.unconfirmed.Next(0)
		stripe := uint32(run.First)
		if err := f.Read(stripe, 0, layout.Blocks(stripe), d.buf); err != nil {
			return false, err
		}
		d.unconfirmed.Remove(blockmap.Range{First: run.First, End: f.stillZeros(stripe)})
		if d.unconfirmed.Len() == 0 {
			d.buf = nil
			f.seal()
		}
	}
	return false, nil
}

// stillZeros returns the end of the run from a confirmed stripe on that was zeros and is a hole, or else of that stripe.
func (f *File) stillZeros(stripe uint32) uint64 {
	layout, next := f.ticket.Layout, uint64(stripe)+1
	zeros, _ := f.zeros.Next(uint64(stripe))
	content, ok := f.content.(sparse)
	if !ok || !f.IsZeros(stripe) {
		return next
	}
	return max(next, min(zeros.End, uint64(content.nextData(layout.Offset(stripe))/int64(layout.ChunkSize()))))
}

func (f *File) compare(stripe uint32, chunk []byte) error {
	if f.hasher.Chunk(chunk) != f.hashes.Get(stripe) {
		return fmt.Errorf("reading %s: %w", f.ticket.Name, ErrChanged)
	}
	return nil
}

// Compare is for the same serial, opened later. It reports whether a folder's files have been touched since, and
// whether bytes may have changed unseen.
func (f *File) Compare(later *File) (touched, doubted bool) {
	folder, isFolder := f.content.(*tree.Source)
	if other, ok := later.content.(*tree.Source); ok && isFolder {
		touched = !folder.SameFiles(other)
	}
	content, ok := f.content.(steady.Content)
	return touched, ok && len(content.Doubts()) > 0
}
