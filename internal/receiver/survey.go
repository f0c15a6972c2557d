package receiver

import (
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/digest"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file takes from an older version whatever has not changed. Each chunk of that basis is compared with the
// sender's hash. For one that differs the sender gives a print of each block, and only the blocks that differ are asked for.

const (
	// surveyAhead is how many chunks' hashes are asked for at once, and comparing how many are with the worker.
	surveyAhead = 2048
	comparing   = 16
	// After hopeless chunks in a row with nothing to take, the basis is only sampled, ever more thinly.
	hopeless   = 32
	maxSkipped = 1 << 14
)

// Basis is a Sink that may have an older version.
type Basis interface {
	// ReadBasis reports whether the older version has those octets.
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
	busy       int
	matches    int
	misses     int // in a row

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

// claim takes a stripe out of the survey, because it is coming by other means.
func (t *Transfer) claim(stripes blockmap.Range) {
	if t.surveying {
		t.unsurveyed.Remove(stripes)
		t.unprinted.Remove(stripes)
	}
}

// compare keeps the worker supplied with chunks of the basis to compare, or to copy.
func (t *Transfer) compare() {
	if head, _ := t.held.Next(0); t.headChunks() > 0 && (head.First > 0 || head.End < t.headChunks()) {
		return
	}
	for t.state == receiving && t.busy < comparing {
		run, ok := t.borrowed.Next(0)
		if ok && !t.twin {
			t.borrowed.Remove(blockmap.One(run.First))
			t.held.Remove(blockmap.One(run.First))
		} else if run, ok = t.unsurveyed.Next(0); ok && t.known.Has(run.First) {
			t.unsurveyed.Remove(blockmap.One(run.First))
			t.begun.Add(blockmap.One(run.First))
			t.gathered += int64(t.layout.Blocks(uint32(run.First)))
		} else {
			return
		}
		task := t.newTask(compareChunk)
		task.stripe, task.hash, task.copies = uint32(run.First), t.hashes.Get(uint32(run.First)), !t.twin && !t.inPlace
		t.busy++
		t.run(task)
	}
}

func (t *Transfer) compared(now time.Time, task *Task) {
	t.busy--
	t.progressAt = now
	chunk := blockmap.One(uint64(task.stripe))
	if task.matched {
		if t.misses, t.matches = 0, t.matches+1; !task.copies && !t.inPlace {
			t.borrowed.Add(chunk)
		}
		t.stored(now, task.stripe, task.hash)
	} else {
		t.twin = false
		t.begun.Remove(chunk)
		t.gathered -= int64(t.layout.Blocks(task.stripe))
		if task.readable {
			t.unprinted.Add(chunk)
		}
	}
	t.compare()
}

func (w *Worker) compareChunk(task *Task) error {
	chunk := w.buffer(task.layout.ChunkLen(task.stripe))
	offset := task.layout.Offset(task.stripe)
	task.readable = task.sink.(Basis).ReadBasis(chunk, offset)
	if task.matched = task.readable && w.hasher.Chunk(chunk) == task.hash; !task.matched || !task.copies {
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
	t.begun.Add(chunk)
	task := t.newTask(salvageBlocks)
	task.stripe, task.prints = m.Stripe, append([]uint32(nil), m.Prints...)
	t.run(task)
}

// salvageBlocks puts the old chunk in the stripe's slots, if enough of its blocks are still good.
// Where few are, the whole stripe is cheaper, since it may come packed.
func (w *Worker) salvageBlocks(task *Task) error {
	layout, offset := task.layout, task.layout.Offset(task.stripe)
	slots := w.buffer(len(task.prints) * layout.BlockSize)
	chunk := slots[:layout.ChunkLen(task.stripe)]
	if clear(slots[len(chunk):]); !task.sink.(Basis).ReadBasis(chunk, offset) {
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
	t.progressAt = now
	t.begun.Remove(blockmap.One(uint64(task.stripe)))
	if task.good.Len() > 0 {
		t.misses = 0
		t.restoreStripe(recordStripe{Number: task.stripe, Blocks: uint8(len(task.prints)), Filled: task.good}, nil)
		return
	}
	if t.misses++; t.misses%hopeless == 0 {
		if run, ok := t.unsurveyed.Next(0); ok {
			t.unsurveyed.Remove(blockmap.Range{First: run.First, End: run.First + uint64(min(8*t.misses, maxSkipped))})
		}
	}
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

// awaitsSurvey reports whether a block is for a chunk that the basis may well have, so that taking it would gain nothing.
// A basis that has not been matching is no reason to let anything pass.
func (t *Transfer) awaitsSurvey(m *wire.Block) bool {
	return t.surveying && t.misses < hopeless && t.unsurveyed.Has(uint64(m.Stripe)) && (t.twin || t.matches > 0)
}
