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
	ticket := t.source.ticket()
	if ticket.OneWay {
		return
	}
	seen := t.plan.log.count()
	if !t.lane.traits.HasPolls() {
		// RFC 1235 has a full request ignored while the whole file is going out anyway.
		goingOut := t.plan.runs.Len() > 0 || t.plan.mergingRuns || t.stripes.sendingWhole()
		if len(r.Runs) == 0 || !goingOut {
			t.plan.request(t.source.clipRuns(r.Runs), t.source.clipWants(r.Wants), seen)
		}
		return
	}
	t.lastHeard = now
	poll, known := t.poller.answer(r)
	if known {
		seen = poll.visits
	}
	lagging := r.Loss.Float() > t.pilots.lossLimit
	pilot := t.pilots.hear(now, r, lagging, t.lane.rate())
	if pilot != nil && known && r.Prompt {
		pilot.observe(now, arrival, poll, r)
	}
	t.poller.measureWayBack(arrival, r, poll, known, pilot)
	t.hashes.queueDigests(blockmap.Range{First: r.Digests.First, End: min(r.Digests.End, uint64(t.source.end))})
	t.hashes.queuePrints(t.source.clipRuns(r.Prints))

	// A whole pass is wasted on a receiver with an older version. Any that has none will ask for all of it.
	plainPush := t.options.Passes == 1 && t.options.Parity == 0 && !ticket.Carousel && !ticket.Open
	if r.Surveying && plainPush && t.picker.passes == 1 {
		t.picker.passes = 0
		t.plan.abandon(t.source.layout.All())
	}
	if lagging {
		return
	}
	t.plan.request(nil, t.bands.clipWants(now, r.Wants), seen)
	runs, wants := t.source.clipRuns(r.Runs), t.source.clipWants(r.Wants)
	t.plan.request(runs, wants, seen)
	t.interleaver.note(now, r, runs, wants, seen)
	if pilot != nil {
		t.interleaver.bursts.sightings.witness(pilot.id, t.pilots.count(), wants)
	}
}

// Answers reports whether a report answers one of a transfer's recent polls, and not another lane's.
func Answers(r *wire.Report, t *Transfer) bool {
	return t.poller.remembers(r)
}

// Leave says that a receiver has finished, one way or the other.
func (t *Transfer) Leave(now time.Time, id wire.ReceiverID) {
	if t.polled() {
		t.lastHeard = now
		t.pilots.leave(id)
	}
}

// Collect adds to the window what each transfer has for the aggregator, and returns those transfers in the same
// order. Each must be given its plan with Adopt before it is collected from again.
// The deadline says when more will be ready.
func (b *Broadcaster) Collect(now time.Time, w *nakagg.Window, waiting []*Transfer) ([]*Transfer, time.Time) {
	deadline := now.Add(loop.Never)
	for _, t := range b.transfers {
		if due := t.mergeDue(now); due.After(now) {
			deadline = loop.Earlier(deadline, due)
		} else if change, ok := t.plan.collect(now); ok {
			change.Key = b.key(t)
			w.Changes, waiting = append(w.Changes, change), append(waiting, t)
		}
	}
	return waiting, deadline
}

// mergeDue is when the aggregator should next be given requests. Without polls, they wait for the next round.
func (t *Transfer) mergeDue(now time.Time) time.Time {
	due := t.plan.due(now)
	switch {
	case t.lane.traits.HasPolls() || t.plan.urgent || t.plan.more || t.plan.load:
		return due
	case !t.hasWork():
		return loop.Later(due, t.lastData.Add(t.lane.config.RoundWait))
	case t.plan.waiting() == 0:
		return due // only progress, which a restart needs
	}
	return now.Add(loop.Never)
}

// Adopt takes the plan that the aggregator read back after Collect.
func (t *Transfer) Adopt(p nakagg.Plan) {
	t.plan.adopt(p)
}
