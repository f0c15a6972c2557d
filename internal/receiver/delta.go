package receiver

import (
	"iter"
	"slices"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// scanAhead is how many chunks' hashes are asked for at once, and maxComparing how many are with the worker.
	scanAhead    = 2048
	maxComparing = 16
	// After missesToSkip chunks in a row with nothing to take, the basis is only sampled, ever more thinly.
	// What is skipped is at most half of the run so far, so a long change costs little of what follows it.
	missesToSkip = 32
	maxSkipped   = 1 << 14
)

// deltaScan takes from an older version, the basis, whatever has not changed. Each chunk of the basis is compared
// with the sender's hash. For one that differs the sender gives a checksum, or print, of each block,
// and only the blocks that differ are asked for.
type deltaScan struct {
	ticket    *wire.Ticket
	chunks    *chunks
	assembler *assembler
	disk      *diskQueue

	pending   scanQueue
	inPlace   bool // the basis lies where the content is to go
	running   int  // tasks
	misses    int  // chunks in a row with no block to take
	unmatched int  // chunks in a row whose hash differs; comparing runs ahead of the prints
}

func (d *deltaScan) begin(opened Opened) {
	d.inPlace = opened.InPlace
	if opened.MaybeIdentical {
		d.chunks.assumeIdentical()
	}
	// A folder's head says how to read the basis, so it is fetched.
	pastHead := blockmap.Range{First: d.headChunks(), End: d.ticket.Layout.All().End}
	d.pending.begin(d.chunks.begun.Gaps(pastHead))
}

func (d *deltaScan) headChunks() uint64 {
	chunk := int64(d.ticket.Layout.ChunkSize())
	return uint64((d.ticket.Head + chunk - 1) / chunk)
}

// feedWorker keeps the worker supplied with chunks of the basis to compare, or to copy.
func (d *deltaScan) feedWorker() {
	if held, _ := d.chunks.held.Next(0); d.headChunks() > 0 && (held.First > 0 || held.End < d.headChunks()) {
		return
	}
	for d.running < maxComparing {
		chunk, ok := d.chunks.nextToCopy()
		if !ok {
			next, waiting := d.pending.unscanned.Next(0)
			if !waiting || !d.chunks.known.Has(next.First) {
				return
			}
			chunk = uint32(next.First)
		}
		task := d.disk.newTask(compareChunk)
		task.stripe, task.hash = chunk, d.chunks.hashes.Get(chunk)
		task.mustWrite = !d.chunks.maybeIdentical && !d.inPlace
		d.run(task)
	}
}

func (d *deltaScan) run(task *Task) {
	d.pending.startComparing(task.stripe)
	d.running++
	d.disk.run(task)
}

// taskEnded reports whether what the worker found is still of use.
func (d *deltaScan) taskEnded(task *Task) bool {
	d.running--
	return d.pending.endComparing(task.stripe)
}

// compared takes the result of a compareChunk task.
func (d *deltaScan) compared(task *Task) {
	if !d.taskEnded(task) {
		return
	}
	chunk := task.stripe
	switch {
	case task.matched:
		d.misses, d.unmatched = 0, 0
		d.assembler.forget(chunk)
		if !task.mustWrite && !d.inPlace {
			d.chunks.noteUncopied(chunk)
		}
		d.chunks.assembled(chunk, 0)
		d.chunks.store(chunk, task.hash)
	case task.readable:
		d.unmatched++
		d.chunks.noteDiffers(chunk)
		d.pending.awaitPrints(chunk)
	default:
		d.chunks.noteDiffers(chunk)
		d.giveUp(only(chunk))
	}
}

func (d *deltaScan) takePrints(m *wire.Prints) {
	if !d.pending.needPrints.Has(uint64(m.Stripe)) || len(m.Prints) != d.ticket.Layout.Blocks(m.Stripe) {
		return
	}
	task := d.disk.newTask(salvageBlocks)
	task.stripe, task.prints = m.Stripe, slices.Clone(m.Prints)
	d.run(task)
}

// salvaged takes the result of a salvageBlocks task, and makes a stripe of the good blocks.
// It returns the symbols that had been set aside for that stripe, which are to be added again.
func (d *deltaScan) salvaged(task *Task) (setAside []wire.Block) {
	if !d.taskEnded(task) {
		return nil
	}
	if task.good.Len() == 0 {
		d.giveUp(only(task.stripe))
		d.noteMiss()
		return nil
	}
	d.misses = 0
	if s := d.assembler.stripes[task.stripe]; s != nil {
		setAside = s.symbols(d.ticket.Layout.BlockSize)
		d.assembler.forget(task.stripe)
	}
	good := recordStripe{Number: task.stripe, Blocks: uint8(len(task.prints)), Filled: task.good}
	d.assembler.adopt(stripeInSink(good, nil))
	return setAside
}

// noteMiss skips ahead after a long run of misses. Not in a folder, where one file says nothing of the next.
func (d *deltaScan) noteMiss() {
	d.misses++
	if d.misses%missesToSkip != 0 || d.ticket.Kind == wire.Folder {
		return
	}
	if run, ok := d.pending.unscanned.Next(0); ok {
		skip := uint64(min(d.misses/2, d.unmatched/2, maxSkipped))
		run.End = min(run.End, run.First+skip)
		d.giveUp(run)
	}
}

// giveUp takes chunks out of the scan with nothing gained, so that they are asked for.
func (d *deltaScan) giveUp(run blockmap.Range) {
	d.pending.remove(run)
	for chunk := run.First; chunk < run.End; chunk++ {
		if s := d.assembler.stripes[uint32(chunk)]; s != nil {
			d.assembler.askForRest(s)
		}
	}
}

// scanQueue is the chunks that the basis may yet supply. They are not asked for. Their blocks that pass because
// others lack them are set aside: they may save asking, and are no reason to ask for the rest.
type scanQueue struct {
	active     bool         // there is a basis
	unscanned  blockmap.Set // wait for the sender's hash, or for the worker
	comparing  blockmap.Set // are with the worker
	needPrints blockmap.Set // differ, and wait for prints
}

func (q *scanQueue) begin(runs iter.Seq[blockmap.Range]) {
	q.active = true
	for run := range runs {
		q.unscanned.Add(run)
	}
}

func (q *scanQueue) covers(chunk uint32) bool {
	n := uint64(chunk)
	return q.active && (q.unscanned.Has(n) || q.comparing.Has(n) || q.needPrints.Has(n))
}

// remove is for chunks that have come by other means, or must.
func (q *scanQueue) remove(run blockmap.Range) {
	if q.active {
		q.unscanned.Remove(run)
		q.comparing.Remove(run)
		q.needPrints.Remove(run)
	}
}

func (q *scanQueue) startComparing(chunk uint32) {
	q.unscanned.Remove(only(chunk))
	q.needPrints.Remove(only(chunk))
	q.comparing.Add(only(chunk))
}

// endComparing reports false for a chunk that was removed meanwhile.
func (q *scanQueue) endComparing(chunk uint32) bool {
	wanted := q.comparing.Has(uint64(chunk))
	q.comparing.Remove(only(chunk))
	return wanted
}

func (q *scanQueue) awaitPrints(chunk uint32) {
	q.needPrints.Add(only(chunk))
}
