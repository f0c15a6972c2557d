package receiver

import (
	"maps"
	"slices"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
)

// joinedLate: the first stripes, if entered past this block, were joined and did not suffer loss.
const joinedLate = 8

const smallOneWay = 1 << 20

// outcome is what the assembler did with a block.
type outcome int

const (
	unneeded outcome = iota
	placed
	dropped // it was needed, but there was no room
)

// assembler gathers blocks into stripes, and hands each full stripe to the worker.
type assembler struct {
	layout *wire.Layout
	chunks *chunks
	pipe   *pipeWindow
	scan   *scanQueue
	pool   *pool
	disk   *diskQueue
	bands  *bandSet

	oneWay   bool
	mute     bool // nothing can be asked for
	hasPolls bool

	stripes     map[uint32]*stripe
	current     *stripe // the last that was looked up
	spare       spares[stripe]
	writes      writeBuffer
	sawStart    bool       // of any stripe; where stripes are interleaved, a latecomer enters many in the middle
	lastDropped wire.Block // the last for which no stripe could be begun, without its data
	closed      bool
}

// add keeps a block if it is needed. The block must fit the layout.
func (a *assembler) add(m *wire.Block) outcome {
	s, needed := a.stripeFor(m)
	if !needed {
		return unneeded
	}
	if s == nil || !a.place(s, m) {
		return dropped
	}
	return placed
}

// stripeFor says whether a block is needed, and returns its stripe unless there is no room to begin that.
func (a *assembler) stripeFor(m *wire.Block) (s *stripe, needed bool) {
	if a.current == nil || a.current.number != m.Stripe {
		a.current = a.stripes[m.Stripe]
	}
	s = a.current
	if s == nil {
		return a.begin(m)
	}
	if s.blocks == m.Blocks && s.packed == m.Packed {
		return s, !s.seen.Has(m.Symbol)
	}
	// The same chunk in another shape. Start afresh, unless much of this one is here and the rest is being asked for.
	askingForRest := a.chunks.partial.Has(uint64(s.number)) && !a.mute
	if 4*s.count > s.blocks && (!s.packed || !m.Packed) && askingForRest {
		return nil, false
	}
	a.forget(s.number)
	return a.begin(m)
}

// begin is stripeFor for the first block of a stripe.
func (a *assembler) begin(m *wire.Block) (s *stripe, needed bool) {
	if a.closed || a.chunks.begun.Has(uint64(m.Stripe)) || uint64(m.Stripe) >= a.pipe.reach().End {
		return nil, false
	}
	// While the disk is behind, drop whole stripes: partial ones cost extra writes.
	last := &a.lastDropped
	dropping := last.Stripe == m.Stripe && last.Symbol+1 == m.Symbol && last.Blocks > 0
	if dropping || a.pool.exhausted(stripeBytes(a.layout)) || a.pool.tooManyStripes() {
		*last = wire.Block{Stripe: m.Stripe, Symbol: m.Symbol, Blocks: m.Blocks}
		return nil, true
	}
	s = a.spare.take()
	*s = stripe{number: m.Stripe, blocks: m.Blocks, packed: m.Packed, displaced: s.displaced[:0]}
	// One-way stripes fill side by side and end together, so they go to the sink as they come, and not all at the end.
	// Those of small files among others stay in memory all the same, or each would cost many writes and saves.
	amongOthers := a.pool.unfinished > len(a.stripes)
	if !a.oneWay || amongOthers && a.layout.Size <= smallOneWay && a.pool.open < a.pool.budget/2 {
		s.buf = a.pool.forStripe(stripeBytes(a.layout))
	}
	setAside := a.scan.covers(m.Stripe)
	switch {
	case setAside && s.buf == nil:
		return nil, false // the scan may write to its slots in the sink
	case setAside:
	case m.Symbol >= m.Blocks || !a.sawStart && m.Symbol > joinedLate && a.hasPolls:
		s.joinedAt = min(m.Symbol, m.Blocks)
	default:
		a.askForRest(s)
	}
	a.pool.countStripes(1)
	a.pipe.noteExtent(uint64(m.Stripe) + 1)
	a.stripes[m.Stripe], a.current = s, s
	a.sawStart = a.sawStart || m.Symbol <= joinedLate && m.Symbol < m.Blocks
	return s, true
}

// askForRest has a stripe's missing symbols asked for, and no longer all of it.
func (a *assembler) askForRest(s *stripe) {
	s.joinedAt = 0
	a.chunks.beginPartial(s.number)
}

// place puts a new symbol into a free slot, unless the disk is so far behind that there is no memory for it.
func (a *assembler) place(s *stripe, m *wire.Block) bool {
	slot, size := s.slotFor(m.Symbol), a.layout.BlockSize
	var into []byte
	if s.buf != nil {
		into = s.buf[slot*size:][:size]
	} else {
		into = a.writes.slot(a.layout.Offset(s.number) + int64(slot*size))
	}
	if into == nil {
		return false
	}
	clear(into[copy(into, m.Data):])
	if m.Symbol < s.joinedAt {
		a.askForRest(s)
	}
	s.fill(slot, m.Symbol)
	a.chunks.addSymbols(1)
	if s.count == s.blocks {
		a.complete(s)
	}
	return true
}

// reserve is place for a symbol that the worker will make, in a stripe that is in memory. It returns the slot.
// The caller completes the stripe if it is full.
func (a *assembler) reserve(s *stripe, symbol int) []byte {
	slot, size := s.slotFor(symbol), a.layout.BlockSize
	s.fill(slot, symbol)
	a.chunks.addSymbols(1)
	return s.buf[slot*size:][:size]
}

// complete has the worker decode, hash and write a full stripe.
func (a *assembler) complete(s *stripe) {
	task, kept := a.disk.newTask(storeChunk), a.bands.keep(s)
	if s.buf == nil {
		a.writes.flush()
	} else if !kept {
		a.pool.closeStripe(s.buf)
		task.owned = append(task.owned, s.buf)
	}
	task.stripe, task.blocks, task.packed, task.data = s.number, s.blocks, s.packed, s.buf
	task.displaced = append(task.displaced, s.displaced...)
	task.mustWrite = !a.chunks.maybeIdentical
	a.disk.run(task)

	a.scan.remove(only(s.number))
	a.chunks.assembled(s.number, s.blocks)
	a.remove(s)
	a.spare.put(s)
}

// stored takes the result of a storeChunk task, and reports whether the chunk is now held.
func (a *assembler) stored(task *Task) bool {
	// A stream's end can make nonsense of a chunk that was being stored.
	if task.layout != *a.layout && a.layout.Offset(task.stripe+1) > a.layout.Size {
		return false
	}
	if task.matched {
		a.chunks.noteUncopied(task.stripe)
	}
	return a.chunks.store(task.stripe, task.hash)
}

// adopt takes up an unfinished stripe whose slots are in the sink, if it fits the file and is missing. It may be nil.
func (a *assembler) adopt(s *stripe) {
	if s == nil || !stripeFits(a.layout, s.number, s.blocks, s.packed) {
		return
	}
	if a.stripes[s.number] != nil || a.chunks.begun.Has(uint64(s.number)) || a.pool.tooManyStripes() {
		return
	}
	a.stripes[s.number] = s
	a.pool.countStripes(1)
	a.askForRest(s)
	a.chunks.addSymbols(s.count)
}

// forget drops an unfinished stripe, if there is one, so that it is asked for whole.
func (a *assembler) forget(number uint32) {
	if s := a.stripes[number]; s != nil {
		a.chunks.forget(number, s.count)
		a.discard(s)
	}
}

func (a *assembler) forgetAll(within blockmap.Range) {
	for number := range a.stripes {
		if within.First <= uint64(number) && uint64(number) < within.End {
			a.forget(number)
		}
	}
}

// moveToSink has the unfinished stripes that are in memory written to their slots, so that a record can name them.
func (a *assembler) moveToSink() {
	size := a.layout.BlockSize
	for _, number := range slices.Sorted(maps.Keys(a.stripes)) {
		s := a.stripes[number]
		if s.buf == nil {
			continue
		}
		task := a.disk.newTask(writeSlots)
		for slot := range s.filled.All() {
			copy(s.buf[len(task.offsets)*size:], s.buf[slot*size:][:size])
			task.offsets = append(task.offsets, a.layout.Offset(number)+int64(slot*size))
		}
		task.data, task.owned = s.buf, append(task.owned, s.buf)
		a.pool.closeStripe(s.buf)
		s.buf = nil
		a.disk.run(task)
	}
}

// close gives all memory back, and takes no more blocks. What had come still counts as progress.
func (a *assembler) close() {
	a.closed = true
	a.bands.close()
	a.writes.release()
	for _, s := range a.stripes {
		a.chunks.forget(s.number, 0)
		a.discard(s)
	}
}

func (a *assembler) discard(s *stripe) {
	if s.buf != nil {
		a.bands.release(s.buf) // the worker may be solving a layer with it
	} else {
		a.writes.flush() // or its slots could land on what takes its place
	}
	a.remove(s)
}

func (a *assembler) remove(s *stripe) {
	delete(a.stripes, s.number)
	a.pool.countStripes(-1)
	a.current, s.buf = nil, nil
}
