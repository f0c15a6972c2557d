package receiver

import (
	"slices"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/coding/fec"
	"github.com/coherentcast/cfdp/internal/wire"
)

// stripe is one that has arrived in part. It has a slot for each block, and is complete when every slot holds
// some symbol: parity is stored in the slots of missing blocks. So it fits in its own place in the file,
// which is where it is kept when memory is short.
type stripe struct {
	number    uint32
	blocks    int
	packed    bool
	count     int
	seen      blockmap.Bitmap // symbols
	filled    blockmap.Bitmap // slots
	displaced []fec.Displaced
	buf       []byte // nil if the slots are in the sink
	doubted   bool   // it is one-way and has been through a crash, so its slots may have been written over

	// joinedAt is where a latecomer entered this stripe: in the middle, or at somebody else's parity.
	// It asks for the stripe as if it had none, so that the rest comes in the sender's next pass and delays nobody.
	joinedAt int
	ask      askTimer
}

// stripeBytes is the size of a buffer that holds any stripe of the file.
func stripeBytes(layout *wire.Layout) int {
	return layout.Blocks(0) * layout.BlockSize
}

// stripeFits reports whether the file can have such a stripe. A packed one has fewer blocks than its chunk.
func stripeFits(layout *wire.Layout, number uint32, blocks int, packed bool) bool {
	if number >= layout.Stripes() {
		return false
	}
	if packed {
		return blocks < layout.Blocks(number)
	}
	return blocks == layout.Blocks(number)
}

func blockFits(layout *wire.Layout, m *wire.Block) bool {
	if !stripeFits(layout, m.Stripe, m.Blocks, m.Packed) {
		return false
	}
	if m.Packed {
		return len(m.Data) == layout.BlockSize
	}
	return len(m.Data) == layout.SymbolLen(m.Stripe, m.Symbol)
}

// slotFor returns a block's own slot if that is free, and otherwise the last free one.
func (s *stripe) slotFor(symbol int) int {
	if symbol < s.blocks && !s.filled.Has(symbol) {
		return symbol
	}
	return blockmap.Span(0, s.blocks).Without(s.filled).Max()
}

// fill notes that a slot now holds a symbol.
func (s *stripe) fill(slot, symbol int) {
	if slot != symbol {
		s.displaced = append(s.displaced, fec.Displaced{Slot: uint8(slot), Symbol: uint8(symbol)})
	}
	s.seen.Add(symbol)
	s.filled.Add(slot)
	s.ask.answered()
	s.count++
}

// lacks is how many more symbols the stripe needs.
func (s *stripe) lacks() int {
	return s.blocks - s.count
}

// held returns the slot in memory that has a parity row.
func (s *stripe) held(symbol, blockSize int) []byte {
	at := slices.IndexFunc(s.displaced, func(d fec.Displaced) bool { return int(d.Symbol) == symbol })
	return s.buf[int(s.displaced[at].Slot)*blockSize:][:blockSize]
}

// want names as many missing blocks as the stripe lacks symbols.
func (s *stripe) want() wire.Want {
	missing := blockmap.Span(0, s.blocks).Without(s.seen)
	w := wire.Want{Stripe: s.number, Need: s.lacks(), Packed: s.packed, Blocks: missing}
	for extra := w.Blocks.Len() - w.Need; extra > 0; extra-- {
		w.Blocks.Remove(w.Blocks.Max())
	}
	return w
}

// symbols returns copies of what a stripe in memory holds.
func (s *stripe) symbols(blockSize int) (blocks []wire.Block) {
	for slot := range s.filled.All() {
		block := wire.Block{Stripe: s.number, Blocks: s.blocks, Packed: s.packed, Symbol: slot}
		block.Data = slices.Clone(s.buf[slot*blockSize:][:blockSize])
		if at := slices.IndexFunc(s.displaced, func(d fec.Displaced) bool { return int(d.Slot) == slot }); at >= 0 {
			block.Symbol = int(s.displaced[at].Symbol)
		}
		blocks = append(blocks, block)
	}
	return blocks
}

// stripeInSink describes an unfinished stripe whose slots are in the sink. It returns nil if that makes no sense.
func stripeInSink(saved recordStripe, displaced []fec.Displaced) *stripe {
	s := &stripe{
		number: saved.Number, blocks: int(saved.Blocks), packed: saved.Packed, count: saved.Filled.Len(),
		filled: saved.Filled, seen: saved.Filled, displaced: displaced,
	}
	for _, d := range displaced {
		s.seen.Remove(int(d.Slot))
	}
	inOwnSlot := s.seen.Len()
	for _, d := range displaced {
		// A block is displaced only if its own slot is taken.
		if int(d.Symbol) >= s.blocks || s.filled.Has(int(d.Symbol)) {
			s.seen.Add(int(d.Symbol))
		}
	}
	unfinished := s.count < s.blocks && s.filled.Max() < s.blocks
	distinct := inOwnSlot+len(displaced) == s.count && s.seen.Len() == s.count
	if !unfinished || !distinct {
		return nil
	}
	return s
}
