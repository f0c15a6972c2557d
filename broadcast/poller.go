package broadcast

import (
	"hash/crc32"
	"time"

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
	visits    int     // how many visits to stripes were complete
	named     float64 // how many answers of pilots had been called for
	layerRows uint32  // of the packets
}

// poller decides when a transfer polls, and remembers its polls, so that an answer can be dated.
type poller struct {
	lane      *lane
	pilots    *pilotSet
	blockSize int
	caller    caller
	turnout   turnout

	number     uint32 // of the last poll
	sent       int
	marks      []mark // a ring of the last pollMemory
	last       mark
	urgent     bool // the next poll should not wait for its usual time
	unanswered int  // polls since the last report
	message    wire.Poll
}

func newPoller(now time.Time, l *lane, pilots *pilotSet, blockSize int) poller {
	// Numbered from the clock, so that answers to the polls of an earlier process are not taken for ours.
	number := uint32(now.UnixMicro())
	if !l.config.Direct {
		// Each group's lane has numbers of its own, so that an answer shows whose poll it is for.
		number -= crc32.ChecksumIEEE([]byte(l.config.Lane)) % (1 << 16) * 2 * pollMemory
	}
	return poller{lane: l, pilots: pilots, blockSize: blockSize, number: number}
}

// hurry has the next poll sent as soon as may be.
func (p *poller) hurry() {
	p.urgent = true
}

// earliest is how soon a hurried poll can go. However often receivers ask, polls take little of the lane.
func (p *poller) earliest() time.Time {
	return p.last.Sent.Add(max(minPollGap, p.caller.gap/4, min(p.lane.airTime(p.blockSize), maxPollGap)))
}

// dueAtOnce reports whether the first poll or a hurried one should go now, ahead of any data.
func (p *poller) dueAtOnce(now time.Time) bool {
	return (p.urgent || p.sent == 0) && !now.Before(p.earliest())
}

// dueInStream reports whether a poll should go before the next block, when that many have been sent.
func (p *poller) dueInStream(now time.Time, sent uint32) bool {
	packets, elapsed := int(sent-p.last.Packets), now.Sub(p.last.Sent)
	if elapsed < p.caller.gap/2 {
		return false // every poll draws requests
	}
	if packets == 0 || p.sent < openingPolls && packets >= openingPackets {
		return packets > 0
	}
	// A receiver with a small buffer must be able to say several times within it that it has read on.
	return packets >= max(p.pilots.leastRoom/4/p.blockSize, openingPackets) ||
		packets >= pollPackets && elapsed >= max(pollGap, p.pilots.roundTrip/8) ||
		packets >= openingPackets && elapsed >= maxPollGap/4 ||
		elapsed >= maxPollGap
}

// dueAtRest is when the next poll goes while no data can.
func (p *poller) dueAtRest(now time.Time, doing activity) time.Time {
	switch {
	case doing.packets != p.last.Packets:
		return now // the poll that follows the last block is what starts the last repairs
	case p.urgent:
		return p.earliest()
	case doing.wanted:
		return p.last.Sent.Add(p.restGap(p.last.Sent.Sub(doing.lastData)))
	}
	return now.Add(loop.Never)
}

// streamGap is the usual time between polls while data flows.
func (p *poller) streamGap() time.Duration {
	return max(pollGap, p.pilots.roundTrip/8, p.caller.gap/2, min(p.lane.airTime(pollPackets*p.blockSize), maxPollGap))
}

// restGap is the time between polls when no data has flowed for that long.
func (p *poller) restGap(quiet time.Duration) time.Duration {
	return min(max(quiet/4, p.pilots.roundTrip/8, p.caller.gap/4, 2*minPollGap), maxPollGap)
}

// draft returns the next poll, which says who should answer and when. The caller adds what it says of the file.
func (p *poller) draft(now time.Time, doing activity) *wire.Poll {
	interval := p.restGap(now.Sub(doing.lastData))
	if doing.flowing {
		interval = p.streamGap()
	}
	p.message = wire.Poll{
		Number:    p.number + 1,
		Packets:   doing.packets - doing.layerRows,
		LayerRows: doing.layerRows,
		RoundTrip: p.pilots.roundTrip,
		Interval:  interval,
		Audience:  p.pilots.audience(),
		LossLimit: wire.FractionOf(p.pilots.lossLimit),
		Direct:    p.lane.config.Direct,
		Pilots:    p.message.Pilots[:0],
		Planned:   p.message.Planned[:0],
		Open:      p.message.Open[:0],
		Bands:     p.message.Bands[:0],
	}
	p.caller.address(now, &p.message, p.pilots, doing.flowing)
	return &p.message
}

// send sends a drafted poll, and remembers that it followed that many complete visits.
func (p *poller) send(now time.Time, batch *wire.Batch, poll *wire.Poll, visits int) {
	p.lane.emit(batch, poll)
	p.number, p.urgent = poll.Number, false
	p.last = mark{p.lane.mark(now, poll.Symbols()), visits, p.caller.named, poll.LayerRows}
	if len(p.marks) < pollMemory {
		p.marks = append(p.marks, p.last)
	} else {
		p.marks[p.sent%pollMemory] = p.last
	}
	p.sent++
	p.unanswered++
}

// answer takes note of a report, and returns the poll that it answers, if that is remembered.
func (p *poller) answer(r *wire.Report) (at mark, known bool) {
	p.unanswered = 0
	if !r.Prompt {
		p.hurry() // the receiver is not hearing our polls, or there are none
	}
	if !p.remembers(r) {
		return mark{}, false
	}
	return p.marks[(p.sent-1-int(p.number-r.Poll))%pollMemory], true
}

func (p *poller) remembers(r *wire.Report) bool {
	return r.Polled && p.number-r.Poll < uint32(len(p.marks))
}
