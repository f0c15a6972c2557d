package digest

import (
	"encoding/binary"
	"slices"

	"github.com/coherentcast/cfdp/internal/wire"
)

const pageHashes = 512

// Table holds a hash for each chunk. It takes memory only for the parts in use. The zero value is empty.
type Table struct {
	pages map[uint32]*[pageHashes]wire.Hash
	same  *[pageHashes]wire.Hash // shared by the pages that hold one hash throughout, and never written
	own   int                    // pages other than that
}

// Get returns the hash of a chunk, or zeros where none was set.
func (t *Table) Get(chunk uint32) wire.Hash {
	if page := t.pages[chunk/pageHashes]; page != nil {
		return page[chunk%pageHashes]
	}
	return wire.Hash{}
}

// Covers reports whether the memory for a chunk's hash has been taken.
func (t *Table) Covers(chunk uint32) bool {
	page := t.pages[chunk/pageHashes]
	return page != nil && page != t.same
}

// Pages is how much memory the table takes, in units of 16 KiB.
func (t *Table) Pages() int {
	return t.own
}

func (t *Table) put(chunk uint32, page *[pageHashes]wire.Hash) {
	if t.pages == nil {
		t.pages = map[uint32]*[pageHashes]wire.Hash{}
	}
	t.pages[chunk/pageHashes] = page
}

// Set stores the hash of a chunk.
func (t *Table) Set(chunk uint32, hash wire.Hash) {
	if old := t.pages[chunk/pageHashes]; !t.Covers(chunk) {
		page := new([pageHashes]wire.Hash)
		if old != nil {
			*page = *old
		}
		t.put(chunk, page)
		t.own++
	}
	t.pages[chunk/pageHashes][chunk%pageHashes] = hash
}

// SetRun stores one hash for the chunks from first up to end. Long runs of the same hash take next to no memory.
func (t *Table) SetRun(first, end uint32, hash wire.Hash) {
	for chunk := first; chunk < end; chunk++ {
		if chunk%pageHashes != 0 || end-chunk < pageHashes || t.Covers(chunk) || t.same != nil && t.same[0] != hash {
			t.Set(chunk, hash)
			continue
		}
		if t.same == nil {
			t.same = (*[pageHashes]wire.Hash)(slices.Repeat([]wire.Hash{hash}, pageHashes))
		}
		t.put(chunk, t.same)
		chunk += pageHashes - 1
	}
}

// Root returns the hash over the size, the chunk size and every chunk's hash in order.
func (t *Table) Root(layout wire.Layout) wire.Hash {
	var h Hasher
	h.reset()
	size := binary.BigEndian.AppendUint64(nil, uint64(layout.Size))
	h.write(binary.BigEndian.AppendUint32(size, uint32(layout.ChunkSize())))
	var hash wire.Hash
	for chunk := range layout.Stripes() {
		hash = t.Get(chunk)
		h.write(hash[:])
	}
	return h.finish()
}
