package broadcast

import (
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/pace"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// pollMemory is how many polls can be answered late.
	pollMemory = 4096
	// In the stream, polls are at least pollPackets and pollGap apart, which keeps them near 0.2% of the lane.
	// The first ones come closer, so that the rate is found in milliseconds.
	pollPackets    = 45
	pollGap        = 4 * time.Millisecond
	openingPolls   = 24
	openingPackets = 12
	// minPollGap and maxPollGap bound the gap while no data flows.
	minPollGap = time.Millisecond
	maxPollGap = 500 * time.Millisecond
)

// mark is the sender's state at one poll.
type mark struct {
	pace.Mark
	number   uint32
	services int // how many visits to stripes were complete
}

// poller numbers polls and remembers them.
type poller struct {
	number     uint32 // of the last poll
	sent       int
	marks      []mark
	last       mark
	urgent     bool
	unanswered int
	message    wire.Poll
}

// earliestPoll is how soon a receiver can have another poll sent. However often it asks, polls take little of the lane.
func (t *Transfer) earliestPoll() time.Time {
	return t.polls.last.Sent.Add(max(minPollGap, min(t.lane.airTime(t.layout.BlockSize), maxPollGap)))
}

func (p *poller) add(m mark) {
	if len(p.marks) < pollMemory {
		p.marks = append(p.marks, m)
	} else {
		p.marks[p.sent%pollMemory] = m
	}
	p.number, p.last, p.urgent = m.number, m, false
	p.sent++
	p.unanswered++
}

// find returns the poll that a report answers.
func (p *poller) find(r *wire.Report) (mark, bool) {
	age := p.number - r.Poll
	if !r.Polled || age >= uint32(len(p.marks)) {
		return mark{}, false
	}
	return p.marks[(p.sent-1-int(age))%pollMemory], true
}

// streamGap is the usual time between polls while data flows.
func (t *Transfer) streamGap() time.Duration {
	return max(pollGap, t.panel.roundTrip/8, min(t.lane.airTime(pollPackets*t.layout.BlockSize), maxPollGap))
}

func (t *Transfer) pollDueInStream(now time.Time) bool {
	packets, elapsed := int(t.packets-t.polls.last.Packets), now.Sub(t.polls.last.Sent)
	if packets == 0 || t.polls.sent < openingPolls && packets >= openingPackets {
		return packets > 0
	}
	// A receiver with a small buffer must be able to say several times within it that it has read on.
	return packets >= max(t.panel.leastRoom/4/t.layout.BlockSize, openingPackets) ||
		packets >= pollPackets && elapsed >= max(pollGap, t.panel.roundTrip/8) ||
		packets >= openingPackets && elapsed >= maxPollGap/4 || elapsed >= maxPollGap
}

// restGap is the time between polls while no data flows. It grows with the quiet.
func (t *Transfer) restGap(now time.Time) time.Duration {
	return min(max(now.Sub(t.lastData)/4, t.panel.roundTrip/8, 2*minPollGap), maxPollGap)
}

func (t *Transfer) pollDueAtRest(now time.Time) time.Time {
	switch {
	case t.packets != t.polls.last.Packets:
		return now // the poll that follows the last block is what starts the last repairs
	case t.polls.urgent:
		return t.earliestPoll()
	case t.wanted(now):
		return t.polls.last.Sent.Add(t.restGap(t.polls.last.Sent))
	}
	return now.Add(loop.Never)
}

func (t *Transfer) sendPoll(now time.Time, batch *wire.Batch) {
	t.sendZeros(batch) // or receivers would ask for them
	m := &t.polls.message
	*m = wire.Poll{
		Ticket: t.file.Ticket().Number, Number: t.polls.number + 1, Packets: t.packets,
		RoundTrip: t.panel.roundTrip, Interval: t.restGap(now), Invite: t.panel.invite, Current: wire.NoStripe,
		Audience: t.panel.audience(), LossLimit: wire.FractionOf(t.lane.lossLimit), Held: t.held || t.starved(), Direct: t.lane.config.Direct,
		Pilots: m.Pilots[:0], Planned: m.Planned[:0],
	}
	services := t.plan.log.begun()
	if t.service.active() {
		m.Current = t.service.left.stripe
		services--
	}
	if t.hasWork() && !t.held {
		m.Interval = t.streamGap()
	}
	for _, member := range t.panel.members {
		m.Pilots = append(m.Pilots, member.id.Tag())
	}
	planned := t.plan.runs.Ranges()
	m.Crowded = len(planned) > wire.MaxPlanned
	m.Planned = append(m.Planned, planned[:min(len(planned), wire.MaxPlanned)]...)
	if t.file.Ticket().Open {
		m.Extent = t.end
	}
	if t.Passing() && t.file.Ticket().Kind == wire.Stream && !m.Crowded {
		// What has just come is on its way through the aggregator.
		from, _ := t.file.Unread()
		m.Planned = append(m.Planned[:min(len(m.Planned), wire.MaxPlanned-1)], blockmap.Range{First: uint64(from), End: uint64(max(t.end, from))})
	} else if t.Passing() && len(planned) == 0 {
		m.Planned = append(m.Planned, t.layout.All()) // the pass is on its way through the aggregator
	}
	t.emit(batch, m)
	t.polls.add(mark{pace.Mark{Sent: now, Octets: t.lane.bytes, Packets: t.packets, Rests: t.lane.rests}, m.Number, services})
}
