package receiver

import (
	"slices"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
)

// maxRunning bounds the tasks that notices of zeros can queue. What is passed over is asked for again.
const maxRunning = 1 << 14

// takeZeros takes the word that some chunks are zeros. Their hashes are checked like any others.
func (t *Transfer) takeZeros(now time.Time, runs []blockmap.Range) {
	if !t.opened {
		t.earlyZeros = append(t.earlyZeros[:min(len(t.earlyZeros), maxEarly)], runs...)
		return
	}
	for _, run := range runs {
		if run.End = min(run.End, t.askable().End); t.state != receiving || t.r.running > maxRunning || run.Len() == 0 {
			continue
		}
		if t.twin {
			continue // comparing will show whether the destination has them
		}
		for _, gap := range slices.Collect(t.begun.Gaps(run)) {
			for _, s := range t.stripes {
				if n := uint64(s.number); gap.First <= n && n < gap.End {
					t.forget(s)
				}
			}
			t.claim(gap)
			t.begun.Add(gap)
			t.gathered += int64(gap.Len()) * int64(t.layout.StripeBlocks)
			t.progressAt = now
			task := t.newTask(zeroRun)
			task.run = gap
			t.run(task)
		}
	}
}

func (t *Transfer) zeroed(now time.Time, task *Task) {
	for chunk := uint32(task.run.First); chunk < uint32(task.run.End); chunk++ {
		t.stored(now, chunk, t.r.hasher.Zeros(task.layout.ChunkLen(chunk)))
	}
}
