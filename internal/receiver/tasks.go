package receiver

import (
	"slices"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/digest"
	"github.com/coherentcast/cfdp/internal/fec"
	"github.com/coherentcast/cfdp/internal/wire"
)

type taskKind int

const (
	openSink taskKind = iota
	writeSlots
	storeChunk
	commitSink
	hashChunk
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

	hash wire.Hash
	err  error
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
	case task.kind == abandonSink, task.kind == commitSink && task.err == nil:
		t.end(now)
	case t.state == discarding:
	case task.err != nil:
		t.broken = true
		t.fail(now, task.err)
	case task.kind == openSink:
		t.sinkOpened(now, task.data)
	case task.kind == storeChunk:
		t.stored(now, task.stripe, task.hash)
	case task.kind == hashChunk:
		t.rehashing.Remove(blockmap.One(uint64(task.stripe)))
		t.stored(now, task.stripe, task.hash)
		t.rehash()
	}
	task.transfer, task.sink, task.data, task.owned = nil, nil, nil, nil
	if len(r.spareTask) < 256 {
		r.spareTask = append(r.spareTask, task)
	}
	return t.state != receiving
}

// Worker does tasks. The zero value is ready. It may run beside the Receiver, with which it shares nothing.
type Worker struct {
	decoder fec.Decoder
	hasher  digest.Hasher
	scratch []byte
	failed  Sink // the last one that gave an error
	failure error
}

// Do does one task.
func (w *Worker) Do(task *Task) {
	switch {
	case task.kind == abandonSink:
		task.sink.Abandon(task.data)
	case task.sink == w.failed:
		task.err = w.failure
	case task.kind == openSink:
		task.data, task.err = task.sink.Open()
	case task.kind == saveRecord:
		task.sink.Save(task.data)
	case task.kind == hashChunk:
		task.err = w.hashChunk(task)
	case task.kind == writeSlots:
		task.err = writeRuns(task)
	case task.kind == storeChunk:
		task.err = w.store(task)
	case task.kind == commitSink:
		task.err = task.sink.Commit(task.layout.Size)
	}
	if task.err != nil {
		w.failed, w.failure = task.sink, task.err
	}
}

func writeRuns(task *Task) error {
	size := task.layout.BlockSize
	for from, to := 0, 1; from < len(task.offsets); from, to = to, to+1 {
		for to < len(task.offsets) && task.offsets[to] == task.offsets[to-1]+int64(size) {
			to++
		}
		if _, err := task.sink.WriteAt(task.data[from*size:to*size], task.offsets[from]); err != nil {
			return err
		}
	}
	return nil
}

// read returns that many octets of the task's chunk, as the sink has them.
func (w *Worker) read(task *Task, size int) ([]byte, error) {
	w.scratch = slices.Grow(w.scratch[:0], size)[:size]
	if n, err := task.sink.ReadAt(w.scratch, task.layout.Offset(task.stripe)); n < size {
		return nil, err
	}
	return w.scratch, nil
}

func (w *Worker) hashChunk(task *Task) error {
	chunk, err := w.read(task, task.layout.ChunkLen(task.stripe))
	task.hash = w.hasher.Chunk(chunk)
	return err
}

func (w *Worker) store(task *Task) error {
	layout, offset := task.layout, task.layout.Offset(task.stripe)
	size := layout.Blocks(task.stripe) * layout.BlockSize
	slots := task.data
	if slots == nil {
		var err error
		if slots, err = w.read(task, size); err != nil {
			return err
		}
	}
	if len(task.guests) > 0 {
		w.decoder.Mend(slots[:size], layout.BlockSize, task.guests)
	}
	chunk := slots[:layout.ChunkLen(task.stripe)]
	task.hash = w.hasher.Chunk(chunk)
	if task.data == nil && len(task.guests) == 0 {
		return nil
	}
	_, err := task.sink.WriteAt(chunk, offset)
	return err
}
