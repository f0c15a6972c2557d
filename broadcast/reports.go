package broadcast

import (
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
)

// This file takes in what receivers say, on its way to the aggregator and back.

// Report takes a receiver's report, which reached this machine at the given time.
func (t *Transfer) Report(now, arrival time.Time, r *wire.Report) {
	if t.file.Ticket().OneWay {
		return
	}
	all := blockmap.Range{First: uint64(t.first), End: uint64(t.end)}
	if t.lane.traits.Basic {
		// The RFC has a full request ignored while the whole file is going out anyway.
		if len(r.Runs) == 0 || t.plan.runs.Len() == 0 && !t.plan.mergingRuns && (!t.service.active() || !t.service.left.whole) {
			t.plan.request(clipRuns(r.Runs, all), t.clipWants(r.Wants), t.plan.log.begun())
		}
		return
	}
	t.lastHeard = now
	t.polls.unanswered = 0
	mark, known := t.polls.find(r)
	if !r.Prompt {
		t.polls.urgent = true // it is not hearing our polls, or there are none
	}
	lagging := r.Loss.Float() > t.lane.lossLimit
	if r.Receiver != 0 {
		if m := t.panel.seat(now, r, lagging, t.lane.Rate()); m != nil && known && r.Prompt {
			m.observe(now, arrival, mark, r)
		}
	}
	t.notices.digests.Add(blockmap.Range{First: r.Digests.First, End: min(r.Digests.End, all.End)})
	for _, run := range clipRuns(r.Prints, all) {
		t.notices.prints.Add(run)
	}
	// A whole pass is wasted on a receiver with an older version. Any that has none will ask for all of it.
	if r.Surveying && t.passes == 1 && t.options.Passes == 1 && t.options.Parity == 0 && !t.file.Ticket().Carousel && !t.file.Ticket().Open {
		t.passes = 0
		t.plan.abandon(t.layout.All())
	}
	if lagging {
		return
	}
	seen := t.plan.log.begun()
	if known {
		seen = mark.services
	}
	t.plan.request(clipRuns(r.Runs, all), t.clipWants(r.Wants), seen)
}

// Leave says that a receiver has finished, one way or the other.
func (t *Transfer) Leave(now time.Time, id wire.ReceiverID) {
	if t.polled() {
		t.lastHeard = now
		t.panel.leave(id)
	}
}

func clipRuns(runs []blockmap.Range, to blockmap.Range) []blockmap.Range {
	for i := range runs {
		runs[i] = blockmap.Range{First: min(max(runs[i].First, to.First), to.End), End: min(runs[i].End, to.End)}
	}
	return runs
}

// clipWants drops, in place, what the file does not have.
func (t *Transfer) clipWants(wants []wire.Want) []wire.Want {
	kept := wants[:0]
	for _, w := range wants {
		if w.Stripe < t.first || w.Stripe >= t.end {
			continue
		}
		w.Blocks = w.Blocks.Without(blockmap.Span(t.layout.Blocks(w.Stripe), wire.MaxSymbols))
		w.Need = min(w.Need, w.Blocks.Len())
		if w.Need > 0 {
			kept = append(kept, w)
		}
	}
	return kept
}

// mergeDue is when the aggregator should next be given requests. On a basic wire they wait for the next round.
func (t *Transfer) mergeDue(now time.Time) time.Time {
	due := t.plan.due(now)
	if !t.lane.traits.Basic || t.plan.pressing || t.plan.more || t.plan.load {
		return due
	}
	if t.hasWork() {
		if len(t.plan.askedRuns)+len(t.plan.askedWants) == 0 {
			return due // only progress, which a restart needs
		}
		return now.Add(loop.Never)
	}
	if roundEnd := t.lastData.Add(t.lane.config.RoundWait); roundEnd.After(due) {
		return roundEnd
	}
	return due
}

// Adopt takes the plan that the aggregator read back after Collect.
func (t *Transfer) Adopt(p nakagg.Plan) {
	t.plan.adopt(p)
}
