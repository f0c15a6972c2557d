package receiver

import (
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file has what is special to pipes at either end: a sink that passes content on in order,
// and a stream whose length is not known.

const (
	// emitChunks are passed on in one task, so that the window opens steadily.
	emitChunks = 8
	// heartbeat is how often a stream's sender is told how much it may forget.
	heartbeat = 250 * time.Millisecond
)

// Ordered is a Sink that passes its content on in order, and holds only a window of it.
type Ordered interface {
	// Emit passes on the next bytes, which are verified. Their room is then used again.
	Emit(offset, length int64) error
}

type ordering struct {
	window   uint64 // chunks; 0 if the sink is not Ordered
	emitted  uint64
	emitting bool
	extent   uint64 // of an open stream: the chunks that are known to exist
}

// PassedOn reports whether any of the content has left through an Ordered sink.
func (t *Transfer) PassedOn() bool {
	return t.emitted > 0 || t.emitting
}

// reach is the stripes that can be taken now.
func (t *Transfer) reach() blockmap.Range {
	all := t.layout.All()
	if t.window > 0 {
		all.End = min(all.End, t.emitted+t.window)
	}
	return all
}

// askable is the stripes that can be taken now, and are known to exist.
func (t *Transfer) askable() blockmap.Range {
	reach := t.reach()
	if t.ticket.Open {
		reach.End = min(reach.End, t.extent)
	}
	return reach
}

// floor is the first chunk that may yet have to be sent to us.
func (t *Transfer) floor() uint32 {
	held, _ := t.held.Next(0)
	known, _ := t.known.Next(0)
	if held.First > 0 || known.First > 0 {
		return 0
	}
	return uint32(min(held.End, known.End))
}

// emit passes on the next chunks that are both held and proved, by their hashes or by the root.
func (t *Transfer) emit() {
	if t.window == 0 || t.emitting || t.state != receiving || !t.held.Has(t.emitted) {
		return
	}
	run, _ := t.held.Next(t.emitted)
	if !t.r.traits.Basic && !t.proved {
		known, _ := t.known.Next(t.emitted)
		if known.First != t.emitted {
			return
		}
		run.End = min(run.End, known.End)
	}
	run.End = min(run.End, run.First+emitChunks)
	if run.Len() > 0 {
		task := t.newTask(emitRun)
		task.run, t.emitting = run, true
		t.run(task)
	}
}

// extent returns where a run of chunks lies in the content.
func extent(layout wire.Layout, run blockmap.Range) (offset, length int64) {
	offset = layout.Offset(uint32(run.First))
	return offset, min(layout.Offset(uint32(run.End)), layout.Size) - offset
}

// endStream takes a stream's length, and forgets anything that was taken for a chunk and is not one.
func (t *Transfer) endStream(size int64) {
	t.layout.Size = size
	t.ticket.Layout, t.ticket.Open = t.layout, false
	beyond := blockmap.Range{First: uint64(size / int64(t.layout.ChunkSize())), End: wire.NoStripe}
	for _, s := range t.stripes {
		if uint64(s.number) >= beyond.First {
			t.forget(s)
		}
	}
	t.begun.Remove(beyond)
	t.held.Remove(beyond)
	t.known.Remove(blockmap.Range{First: t.layout.All().End, End: wire.NoStripe})
}
