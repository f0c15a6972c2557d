package pace

import (
	"math"
	"time"
)

const (
	// standingQueue is the delay that we aim to keep at the bottleneck: enough to ride out a late wake-up,
	// and little enough to leave most of a shared buffer to others.
	standingQueue = 6 * time.Millisecond
	// capacityMemory is how long a measured capacity is believed after the queue has gone.
	capacityMemory = 3 * time.Second
	// longPath is where a round trip costs enough time to justify a faster start.
	longPath = 100 * time.Millisecond
	// minRate keeps polls flowing whatever is measured: 2 kbit/s.
	minRate = 250
)

// Mark is the sender's state at the moment of a poll.
type Mark struct {
	Sent    time.Time
	Bytes   uint64 // sent on the lane, under any ticket
	Packets uint32 // blocks sent under the poll's ticket
	Rests   uint32 // how often the lane has stood still
}

// Sample is a receiver's answer to a poll.
type Sample struct {
	Mark
	RoundTrip time.Duration // in the network
	Delay     time.Duration // how long it waited in the receiver, and in any concentrator
	Arrival   uint32        // microseconds, by the receiver's clock
	Received  uint32        // blocks that had arrived under the ticket
}

// span is what happened between two samples.
type span struct {
	packets  float64
	loss     float64
	flowRate float64 // the rate at which the stream went past the receiver, lost packets included
	sendRate float64 // the rate at which it left
	rested   bool    // the sender stood still for part of it, so that flowRate is too low
}

func between(from, to *Sample) span {
	elapsed := max(float64(to.Arrival-from.Arrival), 1) / 1e6
	s := span{
		packets:  float64(to.Packets - from.Packets),
		flowRate: float64(to.Bytes-from.Bytes) / elapsed,
		sendRate: float64(to.Bytes-from.Bytes) / max(to.Sent.Sub(from.Sent).Seconds(), 1e-6),
		rested:   to.Rests != from.Rests,
	}
	if s.packets > 0 {
		s.loss = max(1-float64(to.Received-from.Received)/s.packets, 0)
	}
	return s
}

// Path learns how fast one receiver can be sent to.
//
// It steers by delay. While nothing queues, it raises the limit by growing steps. Once a queue stands,
// the stream passes at exactly the bottleneck's rate, and the limit is that rate, corrected so as to keep
// a fixed number of our own bytes queued. Counting bytes rather than delay is what shares a bottleneck
// with TCP: neither side can push the other out. Loss counts only where lossTester shows that it follows the rate.
type Path struct {
	// Lossy marks a receiver that was picked for its high loss, and so says nothing about the median one.
	Lossy bool

	recent      [16]Sample    // a ring
	seen        int           // samples
	arrived     uint64        // packets
	answerDelay time.Duration // smoothed
	clock       clockFilter
	delay       delayFilter
	// forward filters the trip out, which is known but for the offset between two clocks. It is blind to a busy
	// receiver and to the way back, and the round trip is blind to a clock that is set: a queue shows in both.
	forward  delayFilter
	backward delayFilter // the rest of the round trip
	oneWay   time.Duration
	tester   lossTester

	limit    float64
	flowRate float64 // of the latest span, less what a full queue dropped
	lastLoss float64 // of the latest span

	capacity      float64       // smoothed flowRate while a queue stood
	queuedAt      time.Time     // when one last did; zero until the first
	queued        int           // samples in a row with a queue
	queueShare    float64       // bytes of ours to keep in the queue
	slack         time.Duration // for the sender's own delays
	answerGap     time.Duration // see Governor.AnswerGap
	shallowTarget time.Duration // replaces the usual target where the buffer is too small for that
}

// NewPath returns a path that starts from the given rate.
func NewPath(rate float64) *Path {
	return &Path{limit: rate}
}

// back returns the sample n before the latest.
func (p *Path) back(n int) *Sample {
	return &p.recent[(p.seen-1-n)%len(p.recent)]
}

// Observe takes the answer to a poll.
func (p *Path) Observe(now time.Time, s Sample) {
	if p.seen > 0 && !s.Sent.After(p.back(0).Sent) && s.Bytes <= p.back(0).Bytes {
		return // overtaken or repeated
	}
	s = p.clock.mend(s)
	if p.seen > 0 {
		p.arrived += uint64(s.Received - p.back(0).Received)
		p.oneWay += time.Duration(int32(s.Arrival-p.back(0).Arrival))*time.Microsecond - s.Sent.Sub(p.back(0).Sent)
	}
	p.recent[p.seen%len(p.recent)] = s
	p.seen++
	p.delay.add(now, max(s.RoundTrip, time.Microsecond))
	p.forward.add(now, p.oneWay)
	p.backward.add(now, s.RoundTrip-p.oneWay)
	s.RoundTrip -= p.backward.queue() // which says nothing of the way out
	p.answerDelay += (s.Delay - p.answerDelay) / time.Duration(min(p.seen, 8))
	if capacity := p.tester.observe(now, &s, p.delay.base()); capacity > 0 {
		p.overflowed(now, capacity)
	}

	latest, interval, ok := p.latestSpan()
	if !ok || s.Packets == p.back(1).Packets {
		return
	}
	// Where a full queue drops packets, more passes than the bottleneck carries. One bad span may be a mere burst.
	usual := p.tester.usual(latest.packets)
	carried := func(loss float64) float64 { return latest.flowRate * min(1, (1-loss)/(1-usual)) }
	loss, queue := min(latest.loss, p.lastLoss), p.queue()
	delayed := min(s.RoundTrip-p.delay.base(), p.oneWay-p.forward.base())
	// An outage takes most of a span out of a calm, settled stream, and leaves the queue as it was.
	// An overflow has made it grow.
	grown := s.RoundTrip > p.back(1).RoundTrip+p.target() || latest.sendRate > 1.2*latest.flowRate
	outage := latest.loss > 0.5 && !grown && p.lastLoss <= usual && p.seen > len(p.recent)
	if latest.loss > usual && delayed > 2*p.target() && !outage {
		loss, queue = latest.loss, delayed // loss together with a long queue needs no second look
		p.spilled(carried(loss), queue)
	}
	if flowRate := carried(loss); !latest.rested || flowRate > p.flowRate {
		p.flowRate = flowRate
	}
	p.lastLoss = latest.loss
	// A correction shows after this long, and acting over twice that keeps the loop from swinging.
	response := 2 * (p.RoundTrip() + interval + standingQueue).Seconds()
	switch {
	case queue >= p.target()/2 && p.flowRate*queue.Seconds() >= frame:
		p.keepQueue(now, queue, response, latest)
	case p.refilling(now, delayed, latest):
		p.queued = 0
	default:
		p.probe(now, carried(latest.loss), response)
	}
}

// refilling reports whether the latest sample shows the queue coming back. It takes three to believe in a queue,
// and where polls are far apart, raising the limit meanwhile would overflow the buffer.
func (p *Path) refilling(now time.Time, delayed time.Duration, latest span) bool {
	return now.Sub(p.queuedAt) < capacityMemory && delayed >= p.target()/2 && latest.sendRate > 1.05*latest.flowRate
}

func (p *Path) queue() time.Duration {
	if p.answerGap > longPath {
		// Answers are too rare to wait for a second look.
		return min(p.delay.last[0]-p.delay.base(), p.forward.last[0]-p.forward.base())
	}
	return min(p.delay.queue(), p.forward.queue())
}

// backWait is how long the latest answer was queued on its way back. A clock that is set does not show in the round trip.
func (p *Path) backWait() time.Duration {
	return min(p.backward.last[0]-p.backward.base(), p.delay.last[0]-p.delay.base())
}

// unheard is the time for which a thin way back keeps us from knowing what has arrived.
func (p *Path) unheard() time.Duration {
	if p.answerGap == 0 {
		return 0
	}
	return 2*p.answerGap + p.backWait()
}

func (p *Path) jitter() time.Duration {
	return min(p.delay.jitter, p.forward.jitter)
}

// latestSpan returns the shortest recent stretch that is long enough to show a rate.
func (p *Path) latestSpan() (s span, length time.Duration, ok bool) {
	last := p.back(0)
	for n := 1; n < min(p.seen, len(p.recent)); n++ {
		s, length = between(p.back(n), last), last.Sent.Sub(p.back(n).Sent)
		if s.packets >= 16 && length >= max(4*time.Millisecond, 16*p.jitter()) ||
			s.packets >= 2 && length >= 200*time.Millisecond {
			return s, length, true
		}
	}
	return s, length, s.packets >= 8
}

// target is the queueing delay to aim for when the bottleneck is ours alone.
func (p *Path) target() time.Duration {
	if p.shallowTarget > 0 {
		return p.shallowTarget
	}
	return max(standingQueue, p.delay.base()/16) + max(2*p.jitter(), p.slack)
}

// keepQueue sets the limit while a queue stands: the rate of the flow, corrected towards our share of the queue.
func (p *Path) keepQueue(now time.Time, queue time.Duration, response float64, latest span) {
	if p.queued == 0 && now.Sub(p.queuedAt) > capacityMemory {
		p.capacity = p.flowRate
	}
	p.queued++
	p.queuedAt = now
	if !latest.rested {
		p.capacity += (p.flowRate - p.capacity) / 3
	}
	fair := max(min(p.capacity, p.flowRate)*p.target().Seconds(), 3*frame)
	// The first samples of a queue still show the burst that a shaper lets through, so they set nothing lasting.
	if p.queued > 8 {
		p.queueShare = max(p.queueShare, min(fair, p.flowRate*queue.Seconds()))
	}
	// A share from faster times may not fit the buffer, and would then keep it overflowing a little.
	if latest.loss > p.tester.random+0.03 && queue > 2*p.target() {
		p.queueShare *= 0.9
	}
	correction := (max(p.queueShare, fair) - p.flowRate*queue.Seconds()) / response
	limit := max(p.flowRate+min(max(correction, -p.flowRate/2), p.flowRate/2), minRate)
	if correction > 0 {
		// The flow rate is noisy and the group follows its lowest reading, so a short queue never slows it down.
		limit = max(limit, min(p.limit, latest.sendRate))
	}
	p.limit = limit
}

// spilled takes the news that a full buffer is dropping packets. A limit or a share from faster times must go at once.
func (p *Path) spilled(carried float64, queue time.Duration) {
	p.limit = max(min(p.limit, carried), minRate)
	p.queueShare = min(p.queueShare, carried*queue.Seconds()/2)
}

// probe raises the limit while no queue stands: by doubling at first, and after a queue by small steps that grow.
func (p *Path) probe(now time.Time, flowRate, response float64) {
	p.queued = 0
	step := 1.0
	if p.delay.base() > longPath {
		step = 2
	}
	if calm := now.Sub(p.queuedAt); !p.queuedAt.IsZero() {
		first := max(p.target().Seconds()/response, 0.05)
		step = min(step, first*math.Exp2(min(calm.Seconds()/(response/2), 16)))
		if calm > 10*capacityMemory {
			p.shallowTarget = 0
		}
	}
	p.limit = max(p.limit, flowRate*(1+step))
}

// overflowed takes the news that our own rate caused loss: the bottleneck's buffer is smaller than our aim.
func (p *Path) overflowed(now time.Time, capacity float64) {
	p.capacity, p.queuedAt, p.queueShare = capacity, now, 0
	if depth := p.tester.fullDelay - p.delay.base(); depth > time.Millisecond && depth < 2*p.target() {
		p.shallowTarget = depth / 2
	}
}

// Limit is the rate that this receiver should be sent to now.
func (p *Path) Limit() float64 {
	return p.tester.capped(p.limit)
}

// potential is the rate that the receiver could take. It is a guess on the high side where nothing has queued.
func (p *Path) potential(now time.Time) float64 {
	if now.Sub(p.queuedAt) < capacityMemory {
		return p.tester.capped(p.capacity)
	}
	return p.tester.capped(max(4*p.flowRate, p.limit))
}

// Measured reports whether the path has seen enough to have a say in the rate.
func (p *Path) Measured() bool {
	return p.flowRate > 0
}

// RoundTrip is how long an answer to a poll takes, smoothed, or 0 before the first sample.
func (p *Path) RoundTrip() time.Duration {
	return p.delay.smooth + p.answerDelay
}

// InFlight is how many bytes the network holds on the way to this receiver and back.
func (p *Path) InFlight() float64 {
	return p.flowRate * (p.delay.base() + min(p.queue(), p.target()) + p.unheard()).Seconds()
}

// allowance is how many bytes may be sent beyond the last answered poll. The rate is the usual limit; this
// stops a sender whose polls are all being lost in the congestion that it makes.
func (p *Path) allowance(rate float64) float64 {
	distance := rate * (2*p.delay.base() + p.unheard()).Seconds()
	if !p.Measured() {
		return 2*openingBytes + distance
	}
	// Early on, a burst through a shaper can show any rate, so no more is risked than has been seen to arrive.
	seenToArrive := distance + 2*frame*float64(p.arrived)
	wait := 2*p.RoundTrip() + 2*p.answerDelay + p.unheard() + 5*standingQueue
	return 2*openingBytes + min(seenToArrive, min(rate, 4*p.flowRate)*wait.Seconds())
}

// RandomLoss is the share of packets that is lost whatever the rate, where that is known.
func (p *Path) RandomLoss() (share float64, known bool) {
	return p.tester.random, p.tester.rounds > 0
}
