package broadcast

import (
	"slices"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/fec"
	"github.com/coherentcast/cfdp/internal/wire"
)

// service is the visit to a stripe that is in progress.
type service struct {
	left     sending
	nextRow  int
	data     []byte // the stripe's blocks
	row      []byte
	block    wire.Block
	piece    wire.Piece
	endsPass bool

	// repairLead is how many packets repairs have had more than the wheel, while both had work.
	repairLead int
	insured    int // the log's position up to which insurance has been considered
}

func (s *service) active() bool {
	return s.left.rows > 0 || s.left.blocks != blockmap.Bitmap{}
}

// rowUse is how far a stripe has gone through its parity rows.
type rowUse struct {
	next uint8
	used uint8 // since the stripe was last sent whole; a receiver may hold any of these
}

func (t *Transfer) rowUse(stripe uint32) *rowUse {
	if lack := int(stripe) + 1 - len(t.rows); lack > 0 {
		t.rows = append(t.rows, make([]rowUse, lack)...)
	}
	return &t.rows[stripe]
}

func (t *Transfer) freshRows(stripe uint32) int {
	return wire.MaxSymbols - t.layout.Blocks(stripe) - int(t.rowUse(stripe).used)
}

// beginService picks the next stripe to visit and reads it.
func (t *Transfer) beginService(now time.Time) bool {
	next, ok := t.choose()
	if !ok {
		return false
	}
	blocks := t.layout.Blocks(next.stripe)
	first, end := next.blocks.Min(), next.blocks.Max()+1
	if next.rows > 0 {
		first, end = 0, blocks
	}
	if !t.load(next.stripe, first, end) {
		return false
	}
	use := t.rowUse(next.stripe)
	if next.whole {
		use.used = 0
		t.stats.Passed += int64(t.layout.ChunkLen(next.stripe))
	}
	if next.blocks.Has(0) && !t.lane.traits.Basic && (next.whole || t.schedule != nil) {
		t.notices.digests.Add(blockmap.One(uint64(next.stripe)))
	}
	t.service.left, t.service.nextRow = next, int(use.next)
	use.next = uint8((int(use.next) + next.rows) % (wire.MaxSymbols - blocks))
	if t.schedule == nil {
		use.used += uint8(next.rows)
		next.at = now
		t.plan.record(next, max(2*time.Second, 4*t.panel.roundTrip))
	}
	return true
}

func (t *Transfer) load(stripe uint32, first, end int) bool {
	if t.service.data == nil {
		t.service.data = make([]byte, t.layout.Blocks(0)*t.layout.BlockSize)
		t.service.row = make([]byte, t.layout.BlockSize)
	}
	t.err = t.file.Read(stripe, first, end, t.service.data)
	return t.err == nil
}

func (t *Transfer) choose() (sending, bool) {
	if t.schedule != nil {
		return t.chooseScheduled()
	}
	// Repairs go first, but take at most half the lane from the wheel, so that endless NAKs starve nobody.
	s := &t.service
	if s.repairLead < t.layout.StripeBlocks || t.plan.runs.Len() == 0 {
		small := t.layout.StripeBlocks / 2
		if t.lane.traits.Basic {
			small = wire.MaxSymbols // in order, as those wires' clients expect
		}
		if want, ok := t.plan.takeRepair(small); ok {
			s.repairLead = min(s.repairLead+want.Need, 2*t.layout.StripeBlocks)
			return t.repair(want), true
		}
	}
	stripe, ok := t.plan.takeWhole()
	if !ok {
		return t.insure()
	}
	s.repairLead = max(s.repairLead-t.layout.StripeBlocks, 0)
	blocks := t.layout.Blocks(stripe)
	whole := sending{stripe: stripe, blocks: blockmap.Span(0, blocks), whole: true, rows: t.rowsAhead(blocks)}
	if s.endsPass = t.passes > 0 && stripe == t.layout.Stripes()-1; s.endsPass && t.passes > 1 {
		t.requestPass(1) // dated after this stripe, so that sending it now does not count against the next pass
	}
	return whole, true
}

// repair chooses between parity and the blocks themselves. Parity costs the greatest need, blocks cost the union;
// but blocks need no decoding, and never run out.
func (t *Transfer) repair(w wire.Want) sending {
	alike := w.Blocks.Len() <= w.Need+w.Need/16
	// A small want that matches its union may still stand for receivers that kept quiet, and lost other blocks.
	alone := len(t.panel.members) <= 1 || 2*w.Need > t.layout.Blocks(w.Stripe)
	if alike && alone || t.lane.traits.Basic || w.Need > t.freshRows(w.Stripe) {
		return sending{stripe: w.Stripe, blocks: w.Blocks}
	}
	return sending{stripe: w.Stripe, rows: w.Need}
}

func (t *Transfer) sendSymbol(batch *wire.Batch) {
	s := &t.service
	stripe, size := s.left.stripe, t.layout.BlockSize
	blocks := t.layout.Blocks(stripe)
	s.block = wire.Block{Ticket: t.file.Ticket().Number, Stripe: stripe, Blocks: blocks, Symbol: s.left.blocks.Min()}
	repair := !s.left.whole && t.schedule == nil
	if symbol := s.block.Symbol; symbol >= 0 {
		s.left.blocks.Remove(symbol)
		s.block.Data = s.data[symbol*size:][:t.layout.SymbolLen(stripe, symbol)]
	} else {
		s.block.Symbol, s.block.Data, repair = blocks+s.nextRow, s.row, true
		fec.Parity(s.row, s.data[:blocks*size], s.block.Symbol)
		s.nextRow = (s.nextRow + 1) % (wire.MaxSymbols - blocks)
		s.left.rows--
	}
	if s.endsPass && !s.active() {
		s.endsPass, t.passes = false, t.passes-1
		if t.passes > 0 && t.lane.traits.Rounds {
			t.notices.copies = ticketCopies
		}
	}
	s.block.Last = !s.active() && !t.plan.hasWork() && !t.plan.more && t.passes == 0
	if t.lane.lastBlock = t.emitBlock(batch, &s.block); repair {
		t.stats.RepairOctets += int64(t.lane.lastBlock)
	}
	t.packets++
}

// emitBlock sends a block whole, or in even pieces where the lane cannot carry that.
func (t *Transfer) emitBlock(batch *wire.Batch, block *wire.Block) (octets int) {
	length, most := len(block.Data), t.lane.maxPiece
	if most == 0 || length <= most {
		return t.emit(batch, block)
	}
	pieces := (length + most - 1) / most
	piece := &t.service.piece
	*piece = wire.Piece{Block: *block, Length: length}
	for piece.Data = range slices.Chunk(block.Data, (length+pieces-1)/pieces) {
		octets += t.emit(batch, piece)
		piece.Offset += len(piece.Data)
	}
	return octets
}
