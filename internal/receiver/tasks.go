package receiver

import (
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/coding/fec"
	"github.com/coherentcast/cfdp/internal/wire"
)

type taskKind int

const (
	openSink taskKind = iota
	writeSlots
	storeChunk
	commitSink
	hashChunk
	compareChunk
	salvageBlocks
	zeroRun
	emitRun
	keepBasis
	saveRecord
	abandonSink
)

// Task is work that is too slow for whoever reads the socket: decoding, hashing and the disk.
type Task struct {
	kind     taskKind
	transfer *Transfer // for Done; a Worker does not touch it
	sink     Sink
	layout   wire.Layout

	stripe  uint32
	data    []byte // slots, or a record; nil in storeChunk if the slots are in the sink
	owned   []byte // goes back to the pool afterwards
	guests  []fec.Guest
	offsets []int64 // of each block in data, for writeSlots

	blocks int
	packed bool
	run    blockmap.Range
	copies bool // a chunk is to be written even if the basis has it
	prints []uint32

	opened            Opened
	hash              wire.Hash
	readable, matched bool
	good              blockmap.Bitmap
	err               error
}

func (t *Transfer) newTask(kind taskKind) *Task {
	task := take(&t.r.spareTask)
	*task = Task{
		kind: kind, transfer: t, sink: t.sink, layout: t.layout,
		guests: task.guests[:0], offsets: task.offsets[:0],
	}
	return task
}

func (t *Transfer) run(task *Task) {
	t.r.running++
	t.r.config.Host.Run(task)
}

// Done takes back a task that a Worker has done. It reports whether the next deadline may now be earlier.
func (r *Receiver) Done(now time.Time, task *Task) bool {
	r.running--
	if task.owned != nil {
		r.pool.release(task.owned)
	}
	t := task.transfer
	switch {
	case task.kind == abandonSink, (task.kind == commitSink || task.kind == keepBasis) && task.err == nil:
		t.end(now)
	case t.state == discarding:
	case task.err != nil:
		t.broken = true
		t.fail(now, task.err)
	default:
		t.advance(now, task)
	}
	task.transfer, task.sink, task.data, task.owned = nil, nil, nil, nil
	if len(r.spareTask) < 256 {
		r.spareTask = append(r.spareTask, task)
	}
	return t.state != receiving
}

func (t *Transfer) advance(now time.Time, task *Task) {
	if task.kind == storeChunk || task.kind == hashChunk || task.kind == compareChunk {
		t.handled++
	}
	switch task.kind {
	case openSink:
		t.sinkOpened(now, task.opened)
	case storeChunk:
		// A stream's end can make nonsense of a chunk that was being stored.
		if task.layout == t.layout || t.layout.Offset(task.stripe+1) <= t.layout.Size {
			if task.matched {
				t.borrowed.Add(blockmap.One(uint64(task.stripe)))
			}
			t.stored(now, task.stripe, task.hash)
		}
	case hashChunk:
		t.rehashing.Remove(blockmap.One(uint64(task.stripe)))
		t.stored(now, task.stripe, task.hash)
		t.rehash()
	case compareChunk:
		t.compared(now, task)
	case salvageBlocks:
		t.salvaged(now, task)
	case zeroRun:
		t.zeroed(now, task)
	case emitRun:
		t.emitted, t.emitting, t.progressAt = task.run.End, false, now
	}
	t.proceed(now)
}
