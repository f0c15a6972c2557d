package broadcast

import (
	"slices"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/coding/fec"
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

// rowCount is how many parity rows a stripe has, in either shape.
func (t *Transfer) rowCount(stripe uint32) int {
	return wire.MaxSymbols - t.layout.Blocks(stripe)
}

func (t *Transfer) freshRows(stripe uint32) int {
	return t.rowCount(stripe) - int(t.rowUse(stripe).used)
}

// beginService picks the next stripe to visit and reads it. A stripe of zeros leaves nothing to send.
func (t *Transfer) beginService(now time.Time) bool {
	next, ok := t.choose()
	if !ok || t.err != nil {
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
	use.next = uint8((int(use.next) + next.rows) % t.rowCount(next.stripe))
	if t.schedule == nil {
		use.used += uint8(next.rows)
		next.at = now
		t.plan.record(next, max(2*time.Second, 4*t.panel.roundTrip))
	}
	t.endPass()
	return true
}

// endPass counts a pass once its last visit is over.
func (t *Transfer) endPass() {
	if s := &t.service; s.endsPass && !s.active() {
		s.endsPass, t.passes = false, max(t.passes-1, 0)
		if t.passes > 0 && t.lane.traits.Rounds {
			t.notices.copies = ticketCopies
		}
	}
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
			repair := t.repair(want)
			ok := t.loadRepair(&repair)
			return repair, ok
		}
	}
	stripe, ok := t.plan.takeWhole()
	if !ok {
		insurance, ok := t.insure()
		ok = ok && t.loadRepair(&insurance)
		return insurance, ok
	}
	s.repairLead = max(s.repairLead-t.layout.StripeBlocks, 0)
	whole := sending{stripe: stripe, whole: true}
	whole.size, whole.packed = t.loadWhole(stripe)
	if whole.size > 0 {
		whole.blocks, whole.rows = blockmap.Span(0, whole.size), min(t.rowsAhead(whole.size), t.rowCount(stripe))
	}
	s.endsPass = t.passes > 0 && stripe == t.layout.Stripes()-1
	if s.endsPass && t.passes > 1 {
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
		return sending{stripe: w.Stripe, blocks: w.Blocks, packed: w.Packed}
	}
	return sending{stripe: w.Stripe, rows: w.Need, packed: w.Packed}
}

func (t *Transfer) sendSymbol(batch *wire.Batch) {
	s := &t.service
	stripe, size, blocks := s.left.stripe, t.layout.BlockSize, s.left.size
	s.block = wire.Block{Ticket: t.file.Ticket().Number, Stripe: stripe, Blocks: blocks, Packed: s.left.packed, Symbol: s.left.blocks.Min()}
	repair := !s.left.whole && t.schedule == nil
	if symbol := s.block.Symbol; symbol >= 0 {
		s.left.blocks.Remove(symbol)
		s.block.Data = s.data[symbol*size:][:t.layout.SymbolLen(stripe, symbol)]
	} else {
		s.block.Symbol, s.block.Data, repair = blocks+s.nextRow, s.row, true
		fec.Parity(s.row, s.data[:blocks*size], s.block.Symbol)
		s.nextRow = (s.nextRow + 1) % t.rowCount(stripe)
		s.left.rows--
	}
	t.endPass()
	s.block.Last = !s.active() && !t.plan.hasWork() && !t.plan.more && t.passes == 0
	t.lane.lastBlock = t.emitBlock(batch, &s.block)
	if repair {
		t.stats.RepairOctets += int64(t.lane.lastBlock)
	}
	t.packets++
}

// emitBlock sends a block whole, or in even pieces where the lane cannot carry that.
func (t *Transfer) emitBlock(batch *wire.Batch, block *wire.Block) (bytes int) {
	length, most := len(block.Data), t.lane.maxPiece
	if most == 0 || length <= most {
		return t.emit(batch, block)
	}
	pieces := (length + most - 1) / most
	piece := &t.service.piece
	*piece = wire.Piece{Block: *block, Length: length}
	for piece.Data = range slices.Chunk(block.Data, (length+pieces-1)/pieces) {
		bytes += t.emit(batch, piece)
		piece.Offset += len(piece.Data)
	}
	return bytes
}
