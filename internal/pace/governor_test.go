package pace

import (
	"testing"
	"time"
)

// limitedTo returns a path whose bottleneck has just been measured.
func limitedTo(rate float64) *Path {
	return &Path{limit: rate, flowRate: rate, capacity: rate, queuedAt: at(0)}
}

// queuedPath returns one of 10 MB/s with a round trip of 10 ms, on which a queue of 6 ms stands.
func queuedPath() *Path {
	p := limitedTo(10e6)
	p.queued = 1
	p.delay = delayFilter{
		last: [3]time.Duration{16 * ms, 16 * ms, 16 * ms}, least: [2]time.Duration{10 * ms, 10 * ms},
		floor: 10 * ms, smooth: 16 * ms,
	}
	p.forward = p.delay
	return p
}

func TestTheRateIsThatOfTheSlowestButForLaggards(t *testing.T) {
	for _, c := range []struct {
		name          string
		ceiling       float64
		sample, lossy []float64
		want          float64
	}{
		{name: "one receiver", sample: []float64{10e6}, want: 10e6},
		{name: "under a ceiling", ceiling: 3e6, sample: []float64{10e6}, want: 3e6},
		{name: "half the median is waited for", sample: []float64{10e6, 5e6, 12e6}, want: 5e6},
		{name: "less is not", sample: []float64{10e6, 4.9e6, 12e6}, want: 10e6},
		{name: "unless it is half the ceiling", ceiling: 8e6, sample: []float64{10e6, 4.9e6, 12e6}, want: 4.9e6},
		{name: "or most are that slow", sample: []float64{2e6, 1e6, 12e6}, want: 1e6},
		{name: "a lossy pilot is waited for", sample: []float64{10e6}, lossy: []float64{6e6}, want: 6e6},
		{name: "but moves no median", sample: []float64{10e6}, lossy: []float64{1e6, 1e6}, want: 10e6},
	} {
		paths := []*Path{NewPath(1)} // not measured, so it has no say
		for i, rate := range append(c.sample, c.lossy...) {
			p := limitedTo(rate)
			p.Lossy = i >= len(c.sample)
			paths = append(paths, p)
		}
		g := Governor{Ceiling: c.ceiling}
		if pause := g.Steer(at(0), paths, 0); g.Rate() != c.want || pause != 0 {
			t.Errorf("%s: rate %.0f, pause %v; want %.0f and none", c.name, g.Rate(), pause, c.want)
		}
	}
}

func TestTheRateWhileNobodyAnswers(t *testing.T) {
	var g Governor
	for _, step := range []struct {
		name    string
		at      time.Duration
		bytes   uint64
		paths   []*Path
		reopen  bool
		ceiling float64
		want    float64
	}{
		{name: "the first packets", bytes: openingBytes - 1, want: openingRate},
		{name: "those after them", bytes: openingBytes, want: BlindRate},
		{name: "a new transfer", bytes: 1e6, reopen: true, want: openingRate},
		{name: "a receiver comes", bytes: 2e6, paths: []*Path{limitedTo(7e6)}, want: 7e6},
		{name: "its rate outlives it", at: rateMemory - 1, bytes: 3e6, want: 7e6},
		{name: "for a time", at: rateMemory, bytes: 3e6, want: openingRate},
		{name: "a ceiling is taken for the rate", at: rateMemory, bytes: 4e6, ceiling: 90e6, want: 90e6},
	} {
		g.Ceiling = step.ceiling
		if step.reopen {
			g.Reopen(step.bytes)
		}
		g.Steer(at(step.at), step.paths, step.bytes)
		if g.Rate() != step.want {
			t.Errorf("%s: rate %.0f, want %.0f", step.name, g.Rate(), step.want)
		}
	}
}

func TestSendingStopsAnAllowanceAfterTheLastAnswer(t *testing.T) {
	g := Governor{Ceiling: 10e6}
	g.Steer(at(0), []*Path{NewPath(1e6)}, 0)
	if !g.Allows(1 << 40) {
		t.Error("it stops before there has been any answer")
	}
	// The second path has answered at 300,000 bytes, and allows 50 ms more.
	g.Steer(at(0), []*Path{observed(10*ms, clean(1)), observed(10*ms, clean(3))}, 0)
	const end = 300_000 + 2*openingBytes + 500_000
	if !g.Allows(end-1) || g.Allows(end+1) {
		t.Errorf("it stops at %.0f bytes, want %d", g.sendUpTo, end)
	}
}

func TestDrains(t *testing.T) {
	var g Governor
	p := queuedPath()
	for _, step := range []struct {
		name            string
		at, base, pause time.Duration
		noQueue         bool
	}{
		{name: "none at first", base: 10 * ms},
		{name: "nor too soon", at: 499 * ms, base: 10 * ms},
		{name: "the queue and a margin", at: 500 * ms, base: 10 * ms, pause: 6*ms + ms},
		{name: "then none for two seconds", at: 2499 * ms, base: 10 * ms},
		{name: "a shorter trip doubles the margin", at: 2500 * ms, base: 9 * ms, pause: 7*ms + 2*ms},
		{name: "and the next comes sooner", at: 2700 * ms, base: 9 * ms, pause: 7*ms + ms},
		{name: "none without a queue", at: 4700 * ms, base: 9 * ms, noQueue: true},
	} {
		p.delay.least, p.delay.floor = [2]time.Duration{step.base, step.base}, step.base
		p.forward = p.delay
		if step.noQueue {
			p.queued = 0
		}
		if pause := g.Steer(at(step.at), []*Path{p}, 0); pause != step.pause {
			t.Errorf("%s: pause %v, want %v", step.name, pause, step.pause)
		}
	}
}

func TestLateWakeUpsAllowABurstIntoOurOwnQueue(t *testing.T) {
	var g Governor
	for _, step := range []struct {
		name            string
		at, late, burst time.Duration
		ceiling         float64
	}{
		{name: "on time", late: -ms},
		{name: "late", late: 3 * ms, burst: 3 * ms},
		{name: "very late", late: 50 * ms, burst: maxSlack},
		{name: "the worst is remembered", at: lateMemory, late: ms, burst: maxSlack},
		{name: "and then halved", at: lateMemory + 1, late: ms, burst: maxSlack / 2},
		{name: "a ceiling is kept without bursts", at: lateMemory + 1, ceiling: 10e6},
	} {
		g.Ceiling = step.ceiling
		g.Woke(at(step.at), step.late)
		g.Steer(at(step.at), []*Path{queuedPath()}, 0)
		if g.Burst() != step.burst {
			t.Errorf("%s: burst %v, want %v", step.name, g.Burst(), step.burst)
		}
	}
}
