package receiver

import (
	"slices"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/coding/digest"
)

// maxRunning bounds the tasks that notices of zeros can queue. What is ignored is asked for again.
const maxRunning = 1 << 14

// zeroFiller acts on the sender's word that some chunks are zeros. Their hashes are checked like any others.
type zeroFiller struct {
	chunks    *chunks
	pipe      *pipeWindow
	scan      *scanQueue
	assembler *assembler
	disk      *diskQueue
}

// fill has the worker zero those of the chunks that are missing, and reports whether there were any.
func (z *zeroFiller) fill(runs []blockmap.Range) (begun bool) {
	if z.chunks.maybeIdentical {
		return false // comparing will show whether the destination has them
	}
	for _, run := range runs {
		run.End = min(run.End, z.pipe.askable().End)
		if z.disk.tasks.running > maxRunning || run.Len() == 0 || !z.chunks.hasRoomForHash(uint32(run.First)) {
			continue
		}
		for _, gap := range slices.Collect(z.chunks.begun.Gaps(run)) {
			z.assembler.forgetAll(gap)
			z.scan.remove(gap)
			z.chunks.beginRun(gap)
			task := z.disk.newTask(zeroRun)
			task.run = gap
			z.disk.run(task)
			begun = true
		}
	}
	return begun
}

// filled takes the result of a zeroRun task, and reports whether any chunk is now held.
func (z *zeroFiller) filled(task *Task, hasher *digest.Hasher) bool {
	run := task.run
	// A stream may have ended meanwhile, and its last chunk is then to be fetched anew.
	if task.layout != *z.chunks.layout {
		run.End = min(run.End, z.chunks.pastFullChunks().First)
	}
	return z.chunks.storeZeros(run, hasher)
}
