package ticket

import (
	"bytes"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/disk"
)

// This file finds cheaper ways to send a chunk: not at all if it is zeros, or packed.

// maxHoleChunks bounds how much of a hole is taken in one step.
const maxHoleChunks = 4096

// sparse is Content that knows where its holes end.
type sparse interface {
	// nextData returns the first offset from the given one that may hold anything but zeros.
	nextData(offset int64) int64
}

func allZero(chunk []byte) bool {
	return chunk[0] == 0 && bytes.Equal(chunk[1:], chunk[:len(chunk)-1])
}

// noteZeros records a chunk of zeros, and with it the rest of the hole that it may lie in, unread.
func (f *File) noteZeros(stripe uint32, holeEnd int64) {
	layout := f.ticket.Layout
	dataAt := holeEnd / int64(layout.ChunkSize())
	end := max(stripe+1, uint32(min(dataAt, int64(layout.Stripes()), int64(stripe)+maxHoleChunks)))
	f.hashes.SetRun(stripe, end-1, f.hasher.Zeros(layout.ChunkLen(stripe)))
	f.hashes.Set(end-1, f.hasher.Zeros(layout.ChunkLen(end-1)))
	f.zeros.Add(blockmap.Range{First: uint64(stripe), End: uint64(end)})
	f.hashed.Add(blockmap.Range{First: uint64(stripe), End: uint64(end)})
}

// IsZeros reports whether a chunk has been found to hold only zeros.
func (f *File) IsZeros(stripe uint32) bool {
	return f.zeros.Has(uint64(stripe))
}

// Pack replaces a chunk that was read whole into buf with its packed form, and returns how many blocks that has.
// It returns 0 and leaves buf alone if packing gains too little.
func (f *File) Pack(stripe uint32, buf []byte) int {
	layout := f.ticket.Layout
	return copy(buf, f.packer.Pack(buf[:layout.ChunkLen(stripe)], layout.BlockSize)) / layout.BlockSize
}

// Stash keeps a packed chunk for a sender that visits it many times, and reports whether there was room.
func (f *File) Stash(stripe uint32, packed []byte) bool {
	if f.stash == nil {
		var err error
		f.stash, err = disk.ScratchFile()
		if err != nil {
			return false
		}
	}
	_, err := f.stash.WriteAt(packed, f.ticket.Layout.Offset(stripe))
	return err == nil
}

// ReadStashed is Read for a chunk that was stashed.
func (f *File) ReadStashed(stripe uint32, first, end int, buf []byte) error {
	size := f.ticket.Layout.BlockSize
	_, err := f.stash.ReadAt(buf[first*size:end*size], f.ticket.Layout.Offset(stripe)+int64(first*size))
	return err
}
