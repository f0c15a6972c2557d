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
		run.End = min(run.End, t.askable().End)
		if t.state != receiving || t.r.running > maxRunning || run.Len() == 0 || !t.affords(uint32(run.First)) {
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
	// A stream may have ended meanwhile, and its last chunk is then to be fetched anew.
	run := task.run
	if task.layout != t.layout {
		run.End = min(run.End, uint64(t.layout.Size/int64(t.layout.ChunkSize())))
	}
	for chunk := run.First; chunk < run.End; {
		hash, end := t.r.hasher.Zeros(t.layout.ChunkLen(uint32(chunk))), run.End-1
		if known, ok := t.known.Next(chunk); ok {
			end = min(end, known.First)
		}
		if end <= chunk {
			t.stored(now, uint32(chunk), hash)
			chunk++
			continue
		}
		t.hashes.SetRun(uint32(chunk), uint32(end), hash)
		t.held.Add(blockmap.Range{First: chunk, End: end})
		chunk, t.progressAt = end, now
	}
}
