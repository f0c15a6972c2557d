package broadcast

import (
	"math"
	"sort"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

// This file fits what a transfer asks of its receivers to the way back.

const (
	// Of a thin way back, pilots get one packet in pilotShare, and requests are planned for one in requestShare.
	// The rest is for check-ins, and for requests that are repeated.
	pilotShare   = 3
	requestShare = 10
	// requestTries is how many turns a request may need, where a full way back drops some.
	requestTries = 3
	// maxCallGap keeps the rate in hand, however thin the way back.
	maxCallGap = time.Second
	// Until the first answer, blindAnswers receivers answer each call but the first. After blindCalls, which show the
	// rate, calls grow rare: nothing is known of the way back, and on a long path they would all be in it at once.
	blindAnswers = 4
	blindCalls   = 8
)

// caller decides which polls are calls: those that name the pilots and invite others. As a rule all are.
type caller struct {
	spacing time.Duration // this transfer's part of the way back; 0 where that has shown no limit
	gap     time.Duration // the least between calls that follows from it

	widest time.Duration // of all spacings; a receiver may still be keeping to it

	calls     uint32
	calledAt  time.Time
	named     float64 // pilots over all calls, less those that can be expected to have lost the poll
	blind     int     // calls that went with data, while nobody had answered
	blindFrom time.Time
}

// fit takes the spacing of answers that ask for nothing, and that of all feedback.
func (c *caller) fit(bare, spacing time.Duration, pilots int) {
	c.spacing, c.gap = spacing, min(bare*pilotShare*time.Duration(max(pilots, 1)), maxCallGap)
}

// address says in a poll who should answer it.
func (c *caller) address(now time.Time, poll *wire.Poll, pilots *pilotSet, flowing bool) {
	gap, invite := c.gap, pilots.invite
	// Only then do the invited answer every poll.
	blind := flowing && pilots.roundTrip == 0 && pilots.expected > 1
	if blind {
		if c.blind == 0 {
			c.blindFrom = now
		} else if elapsed := now.Sub(c.blindFrom); elapsed < maxCallGap {
			invite = min(invite, uint32(min(blindAnswers/float64(pilots.expected), 1)*math.MaxUint32))
		}
		if c.blind >= blindCalls {
			gap = min(c.calledAt.Sub(c.blindFrom), maxPollGap)
		}
	}
	poll.Spacing, c.widest = c.spacing, max(c.widest, c.spacing)
	if now.Sub(c.calledAt) < gap {
		return
	}
	if blind {
		c.blind++
	}
	c.calls, c.calledAt = c.calls+1, now
	poll.Invite, poll.Pilots = invite, pilots.appendTags(poll.Pilots)
	for _, p := range pilots.pilots {
		c.named += 1 - p.loss
	}
}

// fitFeedback shares a thin way back among the transfers that have pilots.
func (b *Broadcaster) fitFeedback() {
	l, sharers := &b.lane, 0
	for _, t := range b.transfers {
		sharers += min(t.pilots.count(), 1)
	}
	bare, usual := l.wayBack.Spacing()
	shares := time.Duration(max(sharers, 1))
	l.governor.AnswerGap = 0
	for _, t := range b.transfers {
		t.fitFeedback(bare*shares, min(usual*shares, wire.MaxSpacing))
		l.governor.AnswerGap = max(l.governor.AnswerGap, t.poller.caller.gap)
	}
}

func (t *Transfer) fitFeedback(bare, spacing time.Duration) {
	t.poller.caller.fit(bare, spacing, t.pilots.count())
	t.pilots.askers, t.pilots.doubt = 0, 0
	if spacing == 0 {
		return
	}
	stripeTime := t.lane.airTime(t.source.layout.ChunkSize())
	t.pilots.askers = float64(stripeTime) / float64(spacing*requestShare)
	held := wire.RequestSpread(t.pilots.audience(), spacing) + t.poller.caller.gap
	t.pilots.doubt = requestTries * held
}

// settled is how many visits have drawn all the requests that they will, of those that a pilot has reported on.
func (p *picker) settled(confirmed int) int {
	log := &p.plan.log
	reported := log.entries[:len(log.entries)-len(log.since(confirmed))]
	if p.pilots.doubt == 0 || len(reported) == 0 {
		return confirmed
	}
	from := reported[len(reported)-1].at.Add(-p.pilots.doubt)
	return log.first + sort.Search(len(reported), func(i int) bool { return reported[i].at.After(from) })
}

// Spacing is the most time that polls have said each packet of feedback takes, or 0 if the way back is not thin.
func (t *Transfer) Spacing() time.Duration {
	return t.poller.caller.widest
}

// measureWayBack takes a report, with the poll that it answers if that is known, and its pilot if it is from one.
func (p *poller) measureWayBack(arrival time.Time, r *wire.Report, at mark, known bool, from *pilot) {
	way, lists := &p.lane.wayBack, (len(r.Runs)+len(r.Prints))*wire.RunBytes
	for _, w := range r.Wants {
		lists += w.Bytes()
	}
	way.Hear(arrival, lists)
	if !known || !r.Prompt {
		return
	}
	if from != nil {
		way.Observe(arrival, from.path)
	}
	if full := p.turnout.count(arrival, at, r); full > 0 {
		way.Full(arrival, full)
	}
}
