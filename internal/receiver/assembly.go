package receiver

import (
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/coding/fec"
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
	packed bool
	count  int
	seen   blockmap.Bitmap // symbols
	filled blockmap.Bitmap // slots
	guests []fec.Guest
	buf    []byte // nil if the slots are in the sink

	// joinedAt is where a latecomer entered this stripe: in the middle, or at somebody else's parity.
	// It asks for the stripe as if it had none, so that the rest comes round with the wheel and delays nobody.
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
	sawBlock bool
	journal  journal
	letGo    wire.Block // the last that found no room
}

// journal collects the symbols of stripes that are kept in the sink, so that neighbours are written together.
type journal struct {
	buf     []byte
	used    int
	flushed int
	offsets []int64
}

func (t *Transfer) fitsStripe(number uint32, blocks int, packed bool) bool {
	return number < t.layout.Stripes() && (blocks == t.layout.Blocks(number) && !packed || blocks < t.layout.Blocks(number) && packed)
}

func (t *Transfer) fits(m *wire.Block) bool {
	return t.fitsStripe(m.Stripe, m.Blocks, m.Packed) &&
		(m.Packed && len(m.Data) == t.layout.BlockSize || !m.Packed && len(m.Data) == t.layout.SymbolLen(m.Stripe, m.Symbol))
}

func (t *Transfer) takeBlock(now time.Time, from netip.AddrPort, m *wire.Block) {
	if t.r.traits.Basic && !t.describe(m) || !t.fits(m) {
		t.r.Rejected++
		return
	}
	if from == t.server {
		t.received++
		t.blockAt, t.direct.fed = now, t.direct.fed || len(m.Data) == t.layout.SymbolLen(0, 0) || len(m.Data) == t.layout.BlockSize
	} else if from.Addr() != t.server.Addr() && now.Sub(t.blockAt) < time.Second {
		t.r.Rejected++ // a stranger's block could take the place of a true one
		return
	}
	if !t.opened && !t.r.traits.Basic {
		if len(t.early) == maxEarly || len(t.early)*len(m.Data) > t.r.pool.budget/8 {
			t.r.HostDrops++
			return
		}
		t.early = append(t.early, *m)
		t.early[len(t.early)-1].Data = slices.Clone(m.Data)
	} else if !t.gather(now, m) && from == t.server {
		t.spilt++
	}
}

// gather keeps a block if it is needed, and reports false if it had to be dropped.
func (t *Transfer) gather(now time.Time, m *wire.Block) bool {
	s, needed := t.stripeFor(m)
	if !needed {
		return true
	}
	if s == nil || !t.place(s, m) {
		t.r.HostDrops++
		return false
	}
	t.progressAt = now
	return true
}

// stripeFor says whether a block is needed, and returns its stripe unless there is no room to begin that.
func (t *Transfer) stripeFor(m *wire.Block) (s *stripe, needed bool) {
	if t.current == nil || t.current.number != m.Stripe {
		t.current = t.stripes[m.Stripe]
	}
	if s := t.current; s != nil && s.blocks == m.Blocks && s.packed == m.Packed {
		return s, !s.seen.Has(m.Symbol)
	} else if s != nil {
		// The same chunk in another shape. It is worth a fresh start unless we have much of this one, and are asking for the rest.
		if 4*s.count > s.blocks && (!s.packed || !m.Packed) && t.partial.Has(uint64(s.number)) && !t.mute() {
			return nil, false
		}
		t.forget(s)
	}
	if t.state != receiving || t.begun.Has(uint64(m.Stripe)) || uint64(m.Stripe) >= t.reach().End {
		return nil, false
	}
	// While the disk is behind, whole stripes are let go. Scraps of each would only give it more to do.
	stillPassing := t.letGo.Stripe == m.Stripe && t.letGo.Symbol+1 == m.Symbol && t.letGo.Blocks > 0
	if stillPassing || t.r.pool.exhausted(t.bufferSize()) || t.r.partial >= maxPartial {
		t.letGo = wire.Block{Stripe: m.Stripe, Symbol: m.Symbol, Blocks: m.Blocks}
		return nil, true
	}
	s = take(&t.spare)
	*s = stripe{number: m.Stripe, blocks: m.Blocks, packed: m.Packed, guests: s.guests[:0]}
	// One-way stripes fill side by side and end together, so they go to the sink as they come, and not all at the end.
	if !t.ticket.OneWay {
		s.buf = t.r.pool.forStripe(t.bufferSize())
	}
	switch aside := t.inSurvey(m.Stripe); {
	case aside && s.buf == nil:
		return nil, false // its slots in the sink are the survey's
	case aside:
	case m.Symbol >= m.Blocks || !t.sawBlock && m.Symbol > joinedLate && !t.r.traits.Basic:
		s.joinedAt = min(m.Symbol, m.Blocks)
	default:
		t.track(s)
	}
	t.r.partial++
	t.extent = max(t.extent, uint64(m.Stripe)+1)
	t.stripes[m.Stripe], t.current, t.sawBlock = s, s, t.sawBlock || m.Symbol < m.Blocks
	return s, true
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
	} else {
		into = t.journalSlot(t.layout.Offset(s.number) + int64(slot*size))
	}
	if into == nil {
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
	s.count++
	if s.count == s.blocks {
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
		j.buf = t.r.pool.forJournal(t.bufferSize())
		if j.buf == nil {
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
	task.stripe, task.data, task.owned, task.blocks, task.packed = s.number, s.buf, s.buf, s.blocks, s.packed
	t.gathered += int64(t.layout.Blocks(s.number) - s.blocks)
	task.guests, task.copies = append(task.guests, s.guests...), !t.twin
	t.claim(blockmap.One(uint64(s.number)))
	t.run(task)

	t.begun.Add(blockmap.One(uint64(s.number)))
	t.partial.Remove(blockmap.One(uint64(s.number)))
	delete(t.stripes, s.number)
	t.r.partial--
	t.current, s.buf = nil, nil
	if len(t.spare) < 256 {
		t.spare = append(t.spare, s)
	}
}

// forget drops an unfinished stripe, so that it is asked for whole.
func (t *Transfer) forget(s *stripe) {
	if s.buf != nil {
		t.r.pool.closeStripe(s.buf)
		t.r.pool.release(s.buf)
	} else {
		t.flushJournal(false) // or its slots could land on what takes its place
	}
	t.begun.Remove(blockmap.One(uint64(s.number)))
	t.partial.Remove(blockmap.One(uint64(s.number)))
	delete(t.stripes, s.number)
	t.r.partial--
	t.gathered -= int64(s.count)
	t.current = nil
}

func (t *Transfer) releaseBuffers() {
	t.flushJournal(true)
	for _, s := range t.stripes {
		gathered := t.gathered
		t.forget(s)
		t.gathered = gathered
	}
}

// want names as many missing blocks as the stripe lacks symbols.
func (s *stripe) want() wire.Want {
	w := wire.Want{Stripe: s.number, Need: s.blocks - s.count, Packed: s.packed, Blocks: blockmap.Span(0, s.blocks).Without(s.seen)}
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
