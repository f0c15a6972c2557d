package broadcast

import (
	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/coding/pack"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file decides in what shape a stripe is sent: plain, packed, or as a mere notice that it is zeros.

const (
	// maxPackingRate is about what one core packs in a second. On a faster lane, packing would be the bottleneck.
	maxPackingRate = 200e6
	// maxPackSkips is how many chunks are left untried after several looked promising and were not.
	maxPackSkips = 16
	// packTrialEvery is how often a chunk is tried whatever its samples say: they cannot see repeats that lie far apart.
	packTrialEvery = 32
	// zerosPerTurn bounds the stripes of zeros that are passed over before others get a turn.
	zerosPerTurn = 256
)

// shaping is what has been learnt of how well the file packs.
type shaping struct {
	skips, skipping int
	gained          bool         // by the last chunk that was tried
	zeros           blockmap.Set // to be told of
	message         wire.Zeros
}

// loadWhole reads a stripe that is to be sent whole, and returns its blocks and whether they are packed.
// It returns no blocks for a stripe of zeros, or on an error.
func (t *Transfer) loadWhole(stripe uint32) (blocks int, packed bool) {
	blocks, basic := t.layout.Blocks(stripe), t.lane.traits.Basic
	if (basic || !t.file.IsZeros(stripe)) && !t.load(stripe, 0, blocks) {
		return 0, false
	}
	s := &t.shaping
	switch {
	case basic:
	case t.file.IsZeros(stripe):
		s.zeros.Add(blockmap.One(uint64(stripe)))
		return 0, false
	case t.lane.config.NoPacking || t.lane.Rate() > maxPackingRate || blocks == 1:
	case s.skipping > 0:
		s.skipping--
	case s.gained || stripe%packTrialEvery == 1 || pack.Promising(t.service.data[:t.layout.ChunkLen(stripe)]):
		fewer := t.file.Pack(stripe, t.service.data)
		s.gained = fewer > 0
		if s.gained {
			s.skips = 0
			return fewer, true
		}
		s.skipping, s.skips = s.skips, min(s.skips+1, maxPackSkips)
	}
	return blocks, false
}

// loadRepair reads what a repair needs, in the shape that its receivers hold, and reports whether it could.
func (t *Transfer) loadRepair(s *sending) bool {
	s.size = t.layout.Blocks(s.stripe)
	if s.stripe < t.first {
		s.blocks, s.rows = blockmap.Bitmap{}, 0 // the stream has moved on, which it does once everybody has the stripe
		return true
	}
	if !s.packed && s.rows == 0 {
		return t.load(s.stripe, s.blocks.Min(), s.blocks.Max()+1)
	}
	if !t.load(s.stripe, 0, s.size) || !s.packed {
		return t.err == nil
	}
	if fewer := t.file.Pack(s.stripe, t.service.data); fewer > s.blocks.Max() && fewer > 0 {
		s.size = fewer
		return true
	}
	// They hold something that we would not have sent. Starting them afresh is all that can help.
	*s = sending{stripe: s.stripe, size: s.size, blocks: blockmap.Span(0, s.size), whole: true}
	return t.load(s.stripe, 0, s.size)
}

// sendZeros tells of the stripes of zeros that have been passed over.
func (t *Transfer) sendZeros(batch *wire.Batch) {
	s := &t.shaping
	for runs := s.zeros.Ranges(); len(runs) > 0; runs = runs[len(s.message.Runs):] {
		s.message = wire.Zeros{Ticket: t.file.Ticket().Number, Runs: runs[:min(len(runs), wire.MaxRuns)]}
		t.emit(batch, &s.message)
	}
	s.zeros.Clear()
}
