package receiver

import (
	"slices"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
)

// emitChunks are passed on in one task, so that the window opens steadily.
const emitChunks = 8

// pipeWindow says which chunks can be taken where there is a pipe at either end: an Ordered sink, which holds only
// a window, or a stream whose length is not known. It passes verified chunks on to such a sink.
type pipeWindow struct {
	ticket     *wire.Ticket
	chunks     *chunks
	disk       *diskQueue
	needsProof bool // the wire has hashes

	size     uint64 // in chunks; 0 if the sink is not Ordered
	emitted  uint64
	emitting bool
	extent   uint64 // of an open stream: the chunks that are known to exist
}

// open takes the bytes that the sink holds, or 0 if it is not Ordered.
func (p *pipeWindow) open(window int64) {
	p.size = uint64(window / int64(p.ticket.Layout.ChunkSize()))
}

func (p *pipeWindow) ordered() bool {
	return p.size > 0
}

func (p *pipeWindow) noteExtent(chunks uint64) {
	p.extent = max(p.extent, chunks)
}

// reach is the stripes that can be taken now.
func (p *pipeWindow) reach() blockmap.Range {
	all := p.ticket.Layout.All()
	if p.ordered() {
		all.End = min(all.End, p.emitted+p.size)
	}
	return all
}

// askable is the stripes that can be taken now, and are known to exist.
func (p *pipeWindow) askable() blockmap.Range {
	reach := p.reach()
	if p.ticket.Open {
		reach.End = min(reach.End, p.extent)
	}
	return reach
}

// settled is the end of the chunks that have been passed on, or may be about to be.
func (p *pipeWindow) settled() uint64 {
	if !p.ordered() {
		return 0
	}
	return p.emitted + emitChunks
}

// drained reports whether nothing is left to pass on.
func (p *pipeWindow) drained() bool {
	return !p.ordered() || p.emitted >= p.ticket.Layout.All().End
}

// nextIsIn reports whether the chunk that an Ordered sink waits for is in one of the runs.
func (p *pipeWindow) nextIsIn(runs []blockmap.Range) bool {
	hasNext := func(r blockmap.Range) bool { return r.First <= p.emitted && p.emitted < r.End }
	return p.ordered() && slices.ContainsFunc(runs, hasNext)
}

// emit passes on the next chunks that are both held and proved, by their hashes or by the root.
func (p *pipeWindow) emit() {
	if !p.ordered() || p.emitting || !p.chunks.held.Has(p.emitted) {
		return
	}
	run, _ := p.chunks.held.Next(p.emitted)
	if p.needsProof && !p.chunks.proved {
		known, _ := p.chunks.known.Next(p.emitted)
		if known.First != p.emitted {
			return
		}
		run.End = min(run.End, known.End)
	}
	run.End = min(run.End, run.First+emitChunks)
	if run.Len() > 0 {
		task := p.disk.newTask(emitRun)
		task.run, p.emitting = run, true
		p.disk.run(task)
	}
}

func (p *pipeWindow) emitDone(task *Task) {
	p.emitted, p.emitting = task.run.End, false
}
