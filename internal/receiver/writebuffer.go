package receiver

import "github.com/coherentcast/cfdp/internal/wire"

// writeBuffer collects the symbols of stripes that are kept in the sink, so that neighbours are written together.
type writeBuffer struct {
	layout *wire.Layout
	pool   *pool
	disk   *diskQueue
	oneWay bool

	buf     []byte
	used    int
	flushed int
	offsets []int64 // of the blocks from flushed to used
}

// slot returns room for a block that belongs at an offset of the sink, or nil if the disk is too far behind.
func (w *writeBuffer) slot(offset int64) []byte {
	if w.used == len(w.buf) {
		w.release()
		w.buf = w.pool.forWrites(w.size())
		if w.buf == nil {
			return nil
		}
	}
	from := w.used
	w.offsets, w.used = append(w.offsets, offset), from+w.layout.BlockSize
	return w.buf[from:w.used]
}

// size is in step with a one-way file's own, since hundreds of those may be open.
func (w *writeBuffer) size() int {
	const share, leastBlocks = 64, 4
	if !w.oneWay {
		return stripeBytes(w.layout)
	}
	return int(min(max(w.layout.TotalBlocks()/share, leastBlocks), int64(w.layout.Blocks(0)))) * w.layout.BlockSize
}

// flush has the worker write the blocks that are new.
func (w *writeBuffer) flush() {
	if w.used > w.flushed {
		w.disk.run(w.takeNew())
	}
}

// release is flush, after which the buffer goes back to the pool.
func (w *writeBuffer) release() {
	if w.buf == nil {
		return
	}
	task := w.takeNew()
	task.owned = append(task.owned, w.buf)
	w.buf, w.used, w.flushed = nil, 0, 0
	w.disk.run(task)
}

func (w *writeBuffer) takeNew() *Task {
	task := w.disk.newTask(writeSlots)
	task.data, task.offsets = w.buf[w.flushed:w.used], append(task.offsets, w.offsets...)
	w.flushed, w.offsets = w.used, w.offsets[:0]
	return task
}
