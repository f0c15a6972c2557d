package receiver

import (
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/fec"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// maxPartial bounds the stripes that are remembered in part. Further ones are asked for again later.
	maxPartial = 1 << 16
	// joinedLate: a first stripe that is entered past this block was joined, and did not suffer loss.
	joinedLate = 8
)

// stripe is one that has arrived in part. It has a slot for each block, and is complete when every slot holds
// some symbol: parity lodges in the slots of missing blocks. So it fits in its own place in the file,
// which is where it is kept when memory is short.
type stripe struct {
	number uint32
	blocks int
	count  int
	seen   blockmap.Bitmap // symbols
	filled blockmap.Bitmap // slots
	guests []fec.Guest
	buf    []byte // nil if the slots are in the sink

	// joinedAt is the symbol at which a latecomer entered this stripe. It asks for the stripe as if it had none,
	// so that the rest comes round with the wheel and costs the other receivers nothing.
	joinedAt int
	ask      askTimer
}

// assembly gathers blocks into stripes.
type assembly struct {
	stripes  map[uint32]*stripe
	current  *stripe
	spare    []*stripe
	begun    blockmap.Set // stripes that need not be asked for whole
	partial  blockmap.Set // those of them that lack symbols
	gathered int64        // useful symbols
	journal  journal
}

// journal collects the symbols of stripes that are kept in the sink, so that neighbours are written together.
type journal struct {
	buf     []byte
	used    int
	flushed int
	offsets []int64
}

func (t *Transfer) takeBlock(now time.Time, from netip.AddrPort, m *wire.Block) {
	if m.Stripe >= t.layout.Stripes() || m.Blocks != t.layout.Blocks(m.Stripe) ||
		len(m.Data) != t.layout.SymbolLen(m.Stripe, m.Symbol) {
		t.r.Rejected++
		return
	}
	kept := true
	if s := t.stripeFor(m); s != nil && !s.seen.Has(m.Symbol) {
		if kept = t.place(s, m); kept {
			t.progressAt = now
		} else {
			t.r.HostDrops++
		}
	}
	if from == t.server {
		t.received++
		if !kept {
			t.spilt++
		}
	}
}

// stripeFor returns the stripe that a block belongs in, or nil if the block is not needed.
func (t *Transfer) stripeFor(m *wire.Block) *stripe {
	if t.current != nil && t.current.number == m.Stripe {
		return t.current
	}
	if t.current = t.stripes[m.Stripe]; t.current != nil {
		return t.current
	}
	if t.state != receiving || t.begun.Has(uint64(m.Stripe)) || len(t.stripes) >= maxPartial {
		return nil
	}
	s := take(&t.spare)
	*s = stripe{number: m.Stripe, blocks: m.Blocks, guests: s.guests[:0]}
	// The last stripe's slots reach past the end of the file, so it always stays in memory.
	s.buf = t.r.pool.forStripe(t.bufferSize(), m.Stripe == t.layout.Stripes()-1)
	if t.gathered == 0 && m.Symbol > joinedLate {
		s.joinedAt = min(m.Symbol, m.Blocks)
	} else {
		t.track(s)
	}
	t.stripes[m.Stripe], t.current = s, s
	return s
}

func (t *Transfer) bufferSize() int {
	return t.layout.Blocks(0) * t.layout.BlockSize
}

func (t *Transfer) track(s *stripe) {
	s.joinedAt = 0
	t.begun.Add(blockmap.One(uint64(s.number)))
	t.partial.Add(blockmap.One(uint64(s.number)))
}

// place puts a new symbol into a free slot, unless the disk is so far behind that there is no memory for it.
func (t *Transfer) place(s *stripe, m *wire.Block) bool {
	slot, size := m.Symbol, t.layout.BlockSize
	if slot >= s.blocks || s.filled.Has(slot) {
		slot = blockmap.Span(0, s.blocks).Without(s.filled).Max()
	}
	var into []byte
	if s.buf != nil {
		into = s.buf[slot*size:][:size]
	} else if into = t.journalSlot(t.layout.Offset(s.number) + int64(slot*size)); into == nil {
		return false
	}
	clear(into[copy(into, m.Data):])
	if slot != m.Symbol {
		s.guests = append(s.guests, fec.Guest{Slot: uint8(slot), Symbol: uint8(m.Symbol)})
	}
	if m.Symbol < s.joinedAt {
		t.track(s)
	}
	s.seen.Add(m.Symbol)
	s.filled.Add(slot)
	s.ask.answered()
	t.gathered++
	if s.count++; s.count == s.blocks {
		t.complete(s)
	}
	return true
}

func (t *Transfer) journalSlot(offset int64) []byte {
	j, size := &t.journal, t.layout.BlockSize
	if j.buf != nil && j.used == len(j.buf) {
		t.flushJournal(true)
	}
	if j.buf == nil {
		if j.buf = t.r.pool.forJournal(t.bufferSize()); j.buf == nil {
			return nil
		}
	}
	j.offsets, j.used = append(j.offsets, offset), j.used+size
	return j.buf[j.used-size : j.used]
}

// flushJournal hands over what the journal has gained. With the last of it goes the buffer.
func (t *Transfer) flushJournal(last bool) {
	j := &t.journal
	if j.buf == nil || j.used == j.flushed && !last {
		return
	}
	task := t.newTask(writeSlots)
	task.data, task.offsets = j.buf[j.flushed:j.used], append(task.offsets, j.offsets...)
	j.flushed, j.offsets = j.used, j.offsets[:0]
	if last {
		task.owned = j.buf
		j.buf, j.used, j.flushed = nil, 0, 0
	}
	t.run(task)
}

func (t *Transfer) complete(s *stripe) {
	if s.buf == nil {
		t.flushJournal(false)
	} else {
		t.r.pool.closeStripe(s.buf)
	}
	task := t.newTask(storeChunk)
	task.stripe, task.data, task.owned = s.number, s.buf, s.buf
	task.guests = append(task.guests, s.guests...)
	t.run(task)

	t.begun.Add(blockmap.One(uint64(s.number)))
	t.partial.Remove(blockmap.One(uint64(s.number)))
	delete(t.stripes, s.number)
	t.current, s.buf = nil, nil
	if len(t.spare) < 256 {
		t.spare = append(t.spare, s)
	}
}

func (t *Transfer) releaseBuffers() {
	t.flushJournal(true)
	for _, s := range t.stripes {
		if s.buf != nil {
			t.r.pool.closeStripe(s.buf)
			t.r.pool.release(s.buf)
		}
	}
	clear(t.stripes)
	t.partial.Clear()
	t.current = nil
}

// want names as many missing blocks as the stripe lacks symbols.
func (s *stripe) want() wire.Want {
	w := wire.Want{Stripe: s.number, Need: s.blocks - s.count, Blocks: blockmap.Span(0, s.blocks).Without(s.seen)}
	for extra := w.Blocks.Len() - w.Need; extra > 0; extra-- {
		w.Blocks.Remove(w.Blocks.Max())
	}
	return w
}

// take returns a spare value to use again, or else a new one.
func take[T stripe | Task](spare *[]*T) *T {
	n := len(*spare)
	if n == 0 {
		return new(T)
	}
	last := (*spare)[n-1]
	*spare = (*spare)[:n-1]
	return last
}
