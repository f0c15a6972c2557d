package pace

import (
	"testing"
	"time"
)

// stretch is some polls, 10 ms apart. Before each, that many packets of 1,000 bytes were sent: 100 make 10 MB/s.
type stretch struct {
	polls, packets, lost int
	out, back            time.Duration // what queues add on each way
	delay                time.Duration // in the receiver
}

// observed returns a path that started from 1 MB/s, and has had an answer to each poll.
func observed(distance time.Duration, stretches ...stretch) *Path {
	p, s := NewPath(1e6), Sample{Mark: Mark{Sent: at(0)}}
	for _, st := range stretches {
		for range st.polls {
			s.Sent = s.Sent.Add(10 * ms)
			s.Bytes += uint64(1000 * st.packets)
			s.Packets += uint32(st.packets)
			s.Received += uint32(st.packets - st.lost)
			s.RoundTrip, s.Delay = distance+st.out+st.back, st.delay
			s.Arrival = uint32(s.Sent.Add(st.out).UnixMicro())
			p.Observe(s.Sent.Add(s.RoundTrip), s)
		}
	}
	return p
}

func clean(polls int) stretch {
	return stretch{polls: polls, packets: 100}
}

func TestPathLimit(t *testing.T) {
	halfLost := func(polls, packets int) stretch { return stretch{polls: polls, packets: packets, lost: packets / 2} }
	const capped = belowCapacity * 5e6
	for _, c := range []struct {
		name          string
		stretches     []stretch
		limit, random float64
	}{
		{"one answer shows no rate", []stretch{clean(1)}, 1e6, 0},
		{"nor do a few packets", []stretch{{polls: 2, packets: 7}}, 1e6, 0},
		{"with no queue it is twice the flow", []stretch{clean(2)}, 20e6, 0},
		{"a sender that slows does not lower it", []stretch{clean(2), {polls: 5, packets: 20}}, 20e6, 0},
		{"a queue at the target keeps the flow", []stretch{clean(2), {polls: 300, packets: 100, out: 6 * ms}}, 10e6, 0},
		{"a queue on the way back is not ours", []stretch{clean(2), {polls: 9, packets: 100, back: 30 * ms}}, 20e6, 0},
		{"loss from the start is random", []stretch{{polls: 9, packets: 100, lost: 10}}, 20e6, 0.1},
		{"two lossy rounds may be a burst", []stretch{clean(5), halfLost(2, 100)}, 20e6, 0},
		{"three cap it below what got through", []stretch{clean(5), halfLost(3, 100)}, capped, 0},
		{
			"if the loss goes, the cap stays",
			[]stretch{clean(5), halfLost(3, 100), {polls: 3, packets: 48}}, capped, 0,
		},
		{
			"and a calm round lifts it a step",
			[]stretch{clean(5), halfLost(3, 100), {polls: 5, packets: 48}}, capped * (1 + firstStep), 0,
		},
		{"if the loss stays, it is random", []stretch{clean(5), halfLost(3, 100), halfLost(3, 48)}, 20e6, 0.5},
	} {
		p := observed(10*ms, c.stretches...)
		if random, _ := p.RandomLoss(); !equal(p.Limit(), c.limit) || !equal(random, c.random) {
			t.Errorf("%s: limit %.0f, random loss %.3f; want %.0f, %.3f", c.name, p.Limit(), random, c.limit, c.random)
		}
	}
}

func TestAFullBufferEndsTheLimitOfFasterTimesAtOnce(t *testing.T) {
	steady := stretch{polls: 300, packets: 100, out: 6 * ms}
	p := observed(ms, clean(2), steady, stretch{polls: 1, packets: 100, lost: 90, out: 20 * ms})
	if p.Limit() > 1e6 {
		t.Errorf("limit %.0f, though a tenth of 10 MB/s gets through", p.Limit())
	}
	p = observed(ms, clean(2), steady, stretch{polls: 1, packets: 100, lost: 90, out: 6 * ms})
	if p.Limit() < 9e6 {
		t.Errorf("limit %.0f after a burst of loss that came with no longer queue", p.Limit())
	}
}

func TestADeepBufferIsKnownThoughItDrainsBeforeTheExperiment(t *testing.T) {
	lossy := func(out time.Duration) stretch { return stretch{polls: 1, packets: 100, lost: 50, out: out} }
	p := observed(ms, clean(5), lossy(20*ms), lossy(17*ms), lossy(14*ms), stretch{polls: 4, packets: 48, out: 10 * ms})
	if !p.tester.causedLoss || p.tester.step != deepStep {
		t.Errorf("congestion shown: %v; the cap is lifted by %.3f", p.tester.causedLoss, p.tester.step)
	}
}

func TestTheLimitWaitsWhileAQueueComesBack(t *testing.T) {
	drained := []stretch{clean(2), {polls: 300, packets: 100, out: 6 * ms}, clean(2)}
	before := observed(ms, drained...).Limit()
	if after := observed(ms, append(drained, stretch{polls: 1, packets: 900, out: 5 * ms})...).Limit(); after > before {
		t.Errorf("the limit rose from %.0f to %.0f", before, after)
	}
}

func TestALongPathStartsFaster(t *testing.T) {
	for distance, want := range map[time.Duration]float64{longPath: 20e6, longPath + ms: 30e6} {
		if got := observed(distance, clean(2)).Limit(); !equal(got, want) {
			t.Errorf("at %v the limit is %.0f, want %.0f", distance, got, want)
		}
	}
}

func TestPathMeasures(t *testing.T) {
	for _, c := range []struct {
		polls               int
		roundTrip           time.Duration
		inFlight, allowance float64
	}{
		{0, 0, 0, 2 * openingBytes},
		{1, 12 * ms, 0, 2*openingBytes + 200_000},
		// Two frames for each packet that has arrived, until that is more than 58 ms of sending.
		{2, 12 * ms, 100_000, 2*openingBytes + 200_000 + 2*frame*100},
		{3, 12 * ms, 100_000, 2*openingBytes + 580_000},
	} {
		p := observed(10*ms, stretch{polls: c.polls, packets: 100, delay: 2 * ms})
		_, known := p.RandomLoss()
		if p.RoundTrip() != c.roundTrip || !equal(p.InFlight(), c.inFlight) || !equal(p.allowance(10e6), c.allowance) ||
			p.Measured() != (c.polls > 1) || known != (c.polls > 1) {
			t.Errorf("got round trip %v, in flight %.0f, allowance %.0f, measured %t, loss known %t; want %+v",
				p.RoundTrip(), p.InFlight(), p.allowance(10e6), p.Measured(), known, c)
		}
	}
}

func TestARepeatedOrOvertakenAnswerChangesNothing(t *testing.T) {
	for back := range 2 {
		p := observed(10*ms, clean(3))
		before, old := *p, *p.back(back)
		old.RoundTrip = time.Second
		p.Observe(at(time.Second), old)
		if *p != before {
			t.Errorf("the answer from %d polls back was taken again", back)
		}
	}
}

func TestKeepQueue(t *testing.T) {
	// The flow is 10 MB/s, so the target is 60,000 bytes. A correction is spread over 0.1 s.
	for _, c := range []struct {
		name                 string
		queue                time.Duration
		queued               int
		share, loss, sent    float64
		wantLimit, wantShare float64
	}{
		{name: "on target", queue: 6 * ms, wantLimit: 10e6},
		{name: "too long", queue: 16 * ms, wantLimit: 9e6},
		{name: "never below half the flow", queue: 500 * ms, wantLimit: 5e6},
		{name: "too short", queue: 4 * ms, wantLimit: 10.2e6},
		{name: "too short is no reason to slow down", queue: 4 * ms, sent: 11e6, wantLimit: 11e6},
		{name: "a lasting queue sets the share", queue: 16 * ms, queued: 8, wantLimit: 9e6, wantShare: 60_000},
		{name: "a larger share is kept", queue: 16 * ms, share: 100_000, wantLimit: 9.4e6, wantShare: 100_000},
		{name: "unless it overflows", queue: 16 * ms, share: 100_000, loss: 0.05, wantLimit: 9.3e6, wantShare: 90_000},
	} {
		p := Path{limit: 12e6, flowRate: 10e6, capacity: 10e6, queued: c.queued, queueShare: c.share}
		p.keepQueue(at(0), c.queue, 0.1, span{loss: c.loss, sendRate: c.sent})
		if !equal(p.Limit(), c.wantLimit) || !equal(p.queueShare, c.wantShare) {
			t.Errorf("%s: limit %.0f, share %.0f; want %.0f, %.0f",
				c.name, p.Limit(), p.queueShare, c.wantLimit, c.wantShare)
		}
	}
}

func TestProbingAfterAQueueDoublesItsStepUpToTheWholeRate(t *testing.T) {
	for calm, want := range map[time.Duration]float64{0: 10.6e6, 50 * ms: 11.2e6, 100 * ms: 12.4e6, time.Second: 20e6} {
		p := Path{queuedAt: at(0)}
		p.probe(at(calm), 10e6, 0.1)
		if !equal(p.Limit(), want) {
			t.Errorf("%v after a queue the limit is %.0f, want %.0f", calm, p.Limit(), want)
		}
	}
}

func TestDelayFilter(t *testing.T) {
	for _, c := range []struct {
		name        string
		gap         time.Duration
		trips       []time.Duration // in milliseconds
		base, queue time.Duration
	}{
		{"two late answers are noise", ms, []time.Duration{10, 30, 30}, 10 * ms, 0},
		{"three are a queue", ms, []time.Duration{10, 30, 25, 30}, 10 * ms, 15 * ms},
		{"the base outlasts one window", 2 * time.Second, []time.Duration{10, 30, 30, 30, 30, 30}, 10 * ms, 20 * ms},
		{"but not two", 2 * time.Second, []time.Duration{10, 30, 30, 30, 30, 30, 30}, 30 * ms, 0},
	} {
		var d delayFilter
		for i, trip := range c.trips {
			d.add(at(time.Duration(i)*c.gap), trip*ms)
		}
		if d.base() != c.base || d.queue() != c.queue {
			t.Errorf("%s: base %v, queue %v; want %v, %v", c.name, d.base(), d.queue(), c.base, c.queue)
		}
	}
}
