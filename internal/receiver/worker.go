package receiver

import (
	"bytes"
	"slices"

	"github.com/coherentcast/cfdp/internal/coding/digest"
	"github.com/coherentcast/cfdp/internal/coding/fec"
	"github.com/coherentcast/cfdp/internal/coding/pack"
	"github.com/coherentcast/cfdp/internal/wire"
)

// Worker does tasks. The zero value is ready. It may run beside the Receiver, with which it shares nothing.
type Worker struct {
	decoder  fec.Decoder
	unpacker pack.Unpacker
	hasher   digest.Hasher
	scratch  []byte
	failed   Sink // the last one that gave an error
	failure  error
}

// Do does one task.
func (w *Worker) Do(task *Task) {
	switch {
	case task.kind == abandonSink:
		task.sink.Abandon(task.data)
	case task.sink == w.failed:
		task.err = w.failure
	default:
		task.err = w.do(task)
		if task.err != nil {
			w.failed, w.failure = task.sink, task.err
		}
	}
}

func (w *Worker) do(task *Task) (err error) {
	switch task.kind {
	case openSink:
		task.opened, err = task.sink.Open()
	case writeSlots:
		err = writeRuns(task)
	case storeChunk:
		err = w.store(task)
	case hashChunk:
		var chunk []byte
		chunk, err = w.read(task, task.layout.ChunkLen(task.stripe))
		task.hash = w.hasher.Chunk(chunk)
	case compareChunk:
		err = w.compareChunk(task)
	case salvageBlocks:
		err = w.salvageBlocks(task)
	case zeroRun:
		err = task.sink.Zero(extent(task.layout, task.run))
	case emitRun:
		err = task.sink.(Ordered).Emit(extent(task.layout, task.run))
	case saveRecord:
		task.sink.Save(task.data)
	case keepBasis:
		err = task.sink.(Basis).Keep()
	case commitSink:
		err = task.sink.Commit(task.layout.Size)
	}
	return err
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

func (w *Worker) buffer(size int) []byte {
	w.scratch = slices.Grow(w.scratch[:0], size)[:size]
	return w.scratch
}

// read returns that many bytes of the task's chunk, as the sink has them.
func (w *Worker) read(task *Task, size int) ([]byte, error) {
	if n, err := task.sink.ReadAt(w.buffer(size), task.layout.Offset(task.stripe)); n < size {
		return nil, err
	}
	return w.scratch, nil
}

func (w *Worker) store(task *Task) (err error) {
	layout, size, length := task.layout, task.blocks*task.layout.BlockSize, task.layout.ChunkLen(task.stripe)
	chunk := task.data
	if chunk == nil {
		chunk, err = w.read(task, size)
		if chunk == nil {
			return err
		}
	}
	if len(task.guests) > 0 {
		w.decoder.Mend(chunk[:size], layout.BlockSize, task.guests)
	}
	if !task.packed {
		chunk = chunk[:length]
	} else {
		chunk, err = w.unpacker.Unpack(chunk[:size], length)
		if err != nil {
			task.hash = wire.Hash{} // no chunk has this hash, so it is fetched again
			return nil
		}
	}
	task.hash = w.hasher.Chunk(chunk)
	if !task.copies && task.data != nil {
		// The destination may have this chunk too, and be the content already.
		old := w.buffer(length)
		task.matched = task.sink.(Basis).ReadBasis(old, layout.Offset(task.stripe)) && bytes.Equal(old, chunk)
		if task.matched {
			return nil
		}
	}
	if task.data != nil || len(task.guests) > 0 || task.packed {
		_, err = task.sink.WriteAt(chunk, layout.Offset(task.stripe))
	}
	return err
}
