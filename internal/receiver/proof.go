package receiver

import (
	"errors"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file checks chunks against the sender's hashes, and those against the ticket's root.

// sparePages of hashes are kept for chunks that have yet to come: 1 MiB, for 5 GiB of a usual file.
const sparePages = 64

func (t *Transfer) takeDigests(now time.Time, m *wire.Digests) {
	if t.state != receiving || t.proved || uint64(m.First)+uint64(len(m.Hashes)) > t.layout.All().End ||
		t.r.traits.Trusts && (!m.Trusted || m.Serial != t.ticket.Serial) {
		return
	}
	if !t.affords(m.First) {
		return
	}
	for i, hash := range m.Hashes {
		chunk := m.First + uint32(i)
		if uint64(chunk) < t.emitted+emitChunks && t.known.Has(uint64(chunk)) && t.held.Has(uint64(chunk)) && t.window > 0 {
			continue // it has been passed on, or is about to be
		}
		if t.held.Has(uint64(chunk)) && t.hashes.Get(chunk) != hash {
			t.reject(chunk)
		}
		t.hashes.Set(chunk, hash)
	}
	t.known.Add(blockmap.Range{First: uint64(m.First), End: uint64(m.First) + uint64(len(m.Hashes))})
	t.digestsAt = now
	t.compare()
	t.emit()
}

// affords reports whether there is memory for a chunk's hash. That grows with what has really come
// or been compared, and not with what a stranger claims.
func (t *Transfer) affords(chunk uint32) bool {
	return t.hashes.Covers(chunk) || t.hashes.Pages() <= sparePages+t.handled
}

// stored takes the hash of a chunk that is now in the sink.
func (t *Transfer) stored(now time.Time, chunk uint32, hash wire.Hash) {
	if t.known.Has(uint64(chunk)) && t.hashes.Get(chunk) != hash || hash == (wire.Hash{}) {
		t.reject(chunk)
		return
	}
	t.hashes.Set(chunk, hash)
	t.held.Add(blockmap.One(uint64(chunk)))
	t.progressAt = now
}

// reject forgets a chunk that is not what the sender read, so that it is asked for again.
func (t *Transfer) reject(chunk uint32) {
	t.held.Remove(blockmap.One(uint64(chunk)))
	t.begun.Remove(blockmap.One(uint64(chunk)))
	t.borrowed.Remove(blockmap.One(uint64(chunk)))
	t.gathered -= int64(t.layout.Blocks(chunk))
	t.badChunks++
}

func (t *Transfer) whole() bool {
	return t.held.Len() == t.layout.All().End
}

// finishIfWhole is the only way to a final name: every chunk is held, and their hashes add up to the sealed root.
// The basic wires have no hashes, and only their checksums to go by.
func (t *Transfer) finishIfWhole(now time.Time) {
	if t.state != receiving || !t.opened || !t.whole() || !t.ticket.Sealed && !t.r.traits.Basic || t.borrowed.Len() > 0 && !t.twin {
		return
	}
	t.proved = t.proved || t.r.traits.Basic || t.hashes.Root(t.layout) == t.ticket.Root
	if t.proved {
		t.emit()
		if t.window > 0 && t.emitted < t.layout.All().End {
			return
		}
		t.state = committing
		t.releaseBuffers()
		if t.twin {
			t.run(t.newTask(keepBasis))
		} else {
			t.run(t.newTask(commitSink))
		}
		return
	}
	if t.emitted == t.layout.All().End && t.emitted > 0 {
		t.fail(now, errors.New("what was passed on does not add up to the sender's root hash; do not use it"))
		return
	}
	t.doubting, t.progressAt = true, now
	if t.known.Len() == t.held.Len() {
		t.known.Remove(blockmap.Range{First: t.emitted, End: wire.NoStripe}) // then a hash that was told is wrong, too
		t.badChunks++
	}
}
