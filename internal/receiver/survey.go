package receiver

import (
	"slices"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/coding/digest"
	"github.com/coherentcast/cfdp/internal/coding/fec"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file takes from an older version whatever has not changed. Each chunk of that basis is compared with the
// sender's hash. For one that differs the sender gives a print of each block, and only the blocks that differ are asked for.

const (
	// surveyAhead is how many chunks' hashes are asked for at once, and comparing how many are with the worker.
	surveyAhead = 2048
	comparing   = 16
	// After hopeless chunks in a row with nothing to take, the basis is only sampled, ever more thinly.
	// What is skipped is at most half of the run so far, so a long change costs little of what follows it.
	hopeless   = 32
	maxSkipped = 1 << 14
)

// Basis is a Sink that may have an older version.
type Basis interface {
	// ReadBasis reports whether the older version has those bytes.
	ReadBasis(p []byte, offset int64) bool
	// Keep takes the place of Commit where the destination has proved to be the content already.
	Keep() error
}

// survey is the state of that comparison.
type survey struct {
	surveying  bool
	inPlace    bool
	unsurveyed blockmap.Set
	unprinted  blockmap.Set // differ, and wait for prints
	inHand     blockmap.Set // with the worker
	busy       int
	misses     int // chunks in a row with no block to take
	unmatched  int // chunks in a row whose hash differs; comparing runs ahead of the prints

	// twin says that the destination may be the content already. Its chunks are then not copied until one differs.
	twin     bool
	borrowed blockmap.Set // held, and not yet copied

	askPrints askTimer
}

func (t *Transfer) beginSurvey(opened Opened) {
	if !opened.Basis || t.mute() || t.r.traits.Basic || t.ticket.Kind == wire.Stream {
		return
	}
	t.surveying, t.inPlace, t.twin = true, opened.InPlace, opened.Twin && t.begun.Len() == 0
	// The head says how to read the basis, so it is fetched.
	for gap := range t.begun.Gaps(blockmap.Range{First: t.headChunks(), End: t.layout.All().End}) {
		t.unsurveyed.Add(gap)
	}
}

func (t *Transfer) headChunks() uint64 {
	chunk := int64(t.layout.ChunkSize())
	return uint64((t.ticket.Head + chunk - 1) / chunk)
}

// inSurvey reports whether the basis may yet supply a stripe. Blocks that pass for it, because others lack them,
// are set aside meanwhile: they may save asking, and are no reason to ask for the rest.
func (t *Transfer) inSurvey(stripe uint32) bool {
	n := uint64(stripe)
	return t.surveying && (t.unsurveyed.Has(n) || t.inHand.Has(n) || t.unprinted.Has(n))
}

// claim takes stripes out of the survey, because they have come by other means.
func (t *Transfer) claim(stripes blockmap.Range) {
	if t.surveying {
		t.unsurveyed.Remove(stripes)
		t.inHand.Remove(stripes)
		t.unprinted.Remove(stripes)
	}
}

// giveUp takes stripes out of the survey with nothing gained, so that they are asked for.
func (t *Transfer) giveUp(stripes blockmap.Range) {
	t.claim(stripes)
	for number := stripes.First; number < stripes.End; number++ {
		if s := t.stripes[uint32(number)]; s != nil {
			t.track(s)
		}
	}
}

// compare keeps the worker supplied with chunks of the basis to compare, or to copy.
func (t *Transfer) compare() {
	if head, _ := t.held.Next(0); t.headChunks() > 0 && (head.First > 0 || head.End < t.headChunks()) {
		return
	}
	for t.state == receiving && t.busy < comparing {
		run, ok := t.borrowed.Next(0)
		chunk := blockmap.One(run.First)
		if ok && !t.twin {
			t.borrowed.Remove(chunk)
			t.held.Remove(chunk)
			t.gathered -= int64(t.layout.Blocks(uint32(run.First)))
		} else if next, ok := t.unsurveyed.Next(0); ok && t.known.Has(next.First) {
			chunk = blockmap.One(next.First)
			t.unsurveyed.Remove(chunk)
		} else {
			return
		}
		task := t.newTask(compareChunk)
		task.stripe, task.hash, task.copies = uint32(chunk.First), t.hashes.Get(uint32(chunk.First)), !t.twin && !t.inPlace
		t.hand(task)
	}
}

func (t *Transfer) hand(task *Task) {
	t.inHand.Add(blockmap.One(uint64(task.stripe)))
	t.busy++
	t.run(task)
}

// takeBack reports whether what the worker found is still of use.
func (t *Transfer) takeBack(now time.Time, task *Task) bool {
	t.busy, t.progressAt = t.busy-1, now
	wanted := t.inHand.Has(uint64(task.stripe))
	t.inHand.Remove(blockmap.One(uint64(task.stripe)))
	return wanted
}

func (t *Transfer) compared(now time.Time, task *Task) {
	chunk := blockmap.One(uint64(task.stripe))
	switch {
	case !t.takeBack(now, task):
	case task.matched:
		if s := t.stripes[task.stripe]; s != nil {
			t.forget(s)
		}
		t.misses, t.unmatched = 0, 0
		if !task.copies && !t.inPlace {
			t.borrowed.Add(chunk)
		}
		t.begun.Add(chunk)
		t.gathered += int64(t.layout.Blocks(task.stripe))
		t.stored(now, task.stripe, task.hash)
	case task.readable:
		t.twin, t.unmatched = false, t.unmatched+1
		t.begun.Remove(chunk)
		t.unprinted.Add(chunk)
	default:
		t.twin = false
		t.begun.Remove(chunk)
		t.giveUp(chunk)
	}
}

func (w *Worker) compareChunk(task *Task) error {
	chunk := w.buffer(task.layout.ChunkLen(task.stripe))
	offset := task.layout.Offset(task.stripe)
	task.readable = task.sink.(Basis).ReadBasis(chunk, offset)
	task.matched = task.readable && w.hasher.Chunk(chunk) == task.hash
	if !task.matched || !task.copies {
		return nil
	}
	if task.hash == w.hasher.Zeros(task.layout.ChunkSize()) {
		return task.sink.Zero(offset, int64(len(chunk)))
	}
	_, err := task.sink.WriteAt(chunk, offset)
	return err
}

func (t *Transfer) takePrints(m *wire.Prints) {
	chunk := blockmap.One(uint64(m.Stripe))
	if t.state != receiving || !t.unprinted.Has(chunk.First) || len(m.Prints) != t.layout.Blocks(m.Stripe) {
		return
	}
	t.unprinted.Remove(chunk)
	task := t.newTask(salvageBlocks)
	task.stripe, task.prints = m.Stripe, append([]uint32(nil), m.Prints...)
	t.hand(task)
}

// salvageBlocks puts the old chunk in the stripe's slots, if enough of its blocks are still good.
// Where few are, the whole stripe is cheaper, since it may come packed.
func (w *Worker) salvageBlocks(task *Task) error {
	layout, offset := task.layout, task.layout.Offset(task.stripe)
	slots := w.buffer(len(task.prints) * layout.BlockSize)
	chunk := slots[:layout.ChunkLen(task.stripe)]
	clear(slots[len(chunk):])
	if !task.sink.(Basis).ReadBasis(chunk, offset) {
		return nil
	}
	for block, print := range digest.Prints(nil, chunk, layout.BlockSize) {
		if print == task.prints[block] {
			task.good.Add(block)
		}
	}
	if good := task.good.Len(); 3*good < len(task.prints) || good == len(task.prints) {
		task.good = blockmap.Bitmap{}
		return nil
	}
	_, err := task.sink.WriteAt(slots, offset)
	return err
}

func (t *Transfer) salvaged(now time.Time, task *Task) {
	if !t.takeBack(now, task) {
		return
	}
	if task.good.Len() > 0 {
		t.misses = 0
		t.beginSalvaged(now, task)
		return
	}
	t.giveUp(blockmap.One(uint64(task.stripe)))
	// In a folder, one file says nothing of the next.
	t.misses++
	if t.misses%hopeless == 0 && t.ticket.Kind != wire.Folder {
		if run, ok := t.unsurveyed.Next(0); ok {
			t.giveUp(blockmap.Range{First: run.First, End: min(run.End, run.First+uint64(min(t.misses/2, t.unmatched/2, maxSkipped)))})
		}
	}
}

// beginSalvaged makes a stripe of the good blocks, and adds the symbols that were set aside for it.
func (t *Transfer) beginSalvaged(now time.Time, task *Task) {
	var aside []wire.Block
	if s := t.stripes[task.stripe]; s != nil {
		aside = s.symbols(t.layout.BlockSize)
		t.forget(s)
	}
	t.restoreStripe(recordStripe{Number: task.stripe, Blocks: uint8(len(task.prints)), Filled: task.good}, nil)
	for i := range aside {
		t.gather(now, &aside[i])
	}
}

// symbols returns copies of what a stripe in memory holds.
func (s *stripe) symbols(blockSize int) (blocks []wire.Block) {
	for slot := range s.filled.All() {
		block := wire.Block{Stripe: s.number, Blocks: s.blocks, Packed: s.packed, Symbol: slot, Data: slices.Clone(s.buf[slot*blockSize:][:blockSize])}
		if at := slices.IndexFunc(s.guests, func(g fec.Guest) bool { return int(g.Slot) == slot }); at >= 0 {
			block.Symbol = int(s.guests[at].Symbol)
		}
		blocks = append(blocks, block)
	}
	return blocks
}

// wantedDigests returns the first hashes that something here waits for.
func (t *Transfer) wantedDigests(now time.Time) blockmap.Range {
	var within blockmap.Range
	if run, ok := t.unsurveyed.Next(0); ok {
		within = blockmap.Range{First: run.First, End: min(run.First+surveyAhead, t.layout.All().End)}
	} else if t.doubting {
		within = t.layout.All()
	} else if run, ok := t.held.Next(0); ok && run.First == 0 && (t.window > 0 || t.ticket.Kind == wire.Stream) {
		within = run
		// Hashes follow the data by up to a packetful, unasked.
		if run.End < t.askable().End && run.End-uint64(t.floor()) <= 2*wire.MaxDigests && now.Sub(t.digestsAt) < heartbeat {
			return blockmap.Range{}
		}
	}
	for gap := range t.known.Gaps(within) {
		return gap
	}
	return blockmap.Range{}
}
