package pace

import (
	"math"
	"testing"
	"time"
)

const (
	ms = time.Millisecond
	us = time.Microsecond
)

// at is a moment, counted from the start of a test.
func at(d time.Duration) time.Time {
	return time.Unix(1e9, 0).Add(d)
}

// equal allows only for rounding.
func equal(got, want float64) bool {
	return math.Abs(got-want) <= 1e-6*max(math.Abs(want), 1)
}

func TestTheZeroBucketLetsOnePacketGo(t *testing.T) {
	var b Bucket
	first := b.Open()
	b.Spend(1)
	if !first || b.Open() {
		t.Errorf("open before the packet: %t, and after: %t", first, b.Open())
	}
}

func TestBucket(t *testing.T) {
	// At this rate a quantum is 3,000 bytes, a burst 8,000, and the most arrears 60,000.
	const rate, start, full = 4e6, 3000 - frame, 8000 - frame
	// A step is a Refill, and then what the sender does.
	type step struct {
		at    time.Duration
		rate  float64
		spend int
		rest  bool
	}
	first, late := step{rate: rate}, step{at: 10 * ms, rate: rate}
	for _, c := range []struct {
		name            string
		burst           time.Duration
		steps           []step
		tokens, arrears float64
		wait            time.Duration
	}{
		{name: "starts with one quantum", steps: []step{first}, tokens: start},
		{
			name: "waits until a quantum is back", steps: []step{{rate: rate, spend: 4000}},
			tokens: start - 4000, wait: ms + us,
		},
		{
			name: "waits for single packets at a low rate", steps: []step{{rate: 1e5, spend: 1000}},
			tokens: -1000, wait: 10*ms + us,
		},
		{
			name: "earns at the old rate", steps: []step{first, {at: ms, rate: 2 * rate}},
			tokens: start + 4000,
		},
		{
			name: "earns nothing when the clock goes back", steps: []step{first, {at: -ms, rate: rate}},
			tokens: start,
		},
		{
			name: "keeps what exceeds a burst as arrears", steps: []step{first, late},
			tokens: full, arrears: 35_000,
		},
		{
			name: "bounds the arrears", steps: []step{first, {at: time.Second, rate: rate}},
			tokens: full, arrears: 60_000,
		},
		{
			name:   "repays them at a fifth of the rate",
			steps:  []step{first, {at: 10 * ms, rate: rate, spend: full}, {at: 11 * ms, rate: rate}},
			tokens: 4000 + 800, arrears: 35_000 - 800,
		},
		{
			name: "keeps them when the rate falls a little", steps: []step{first, late, {at: 10 * ms, rate: 3.8e6}},
			tokens: full - 400, arrears: 35_000 + 400,
		},
		{
			name: "drops them when it falls much", steps: []step{first, late, {at: 10 * ms, rate: 2e6}},
			tokens: 2 * frame,
		},
		{
			name: "holds a longer burst if told to", burst: 5 * ms, steps: []step{first, late},
			tokens: 20_000 - frame, arrears: 23_000,
		},
		{
			name: "makes up nothing after a rest", burst: 5 * ms,
			steps:  []step{first, {at: 10 * ms, rate: rate, rest: true}},
			tokens: full,
		},
	} {
		b := Bucket{Burst: c.burst}
		for _, s := range c.steps {
			b.Refill(at(s.at), s.rate)
			b.Spend(s.spend)
			if s.rest {
				b.Rest()
			}
		}
		if !equal(b.tokens, c.tokens) || !equal(b.arrears, c.arrears) || b.Wait().Round(us) != c.wait ||
			b.Open() != (c.tokens >= 0) {
			t.Errorf("%s: tokens %.1f, arrears %.1f, wait %v, open %t; want %.1f, %.1f, %v",
				c.name, b.tokens, b.arrears, b.Wait(), b.Open(), c.tokens, c.arrears, c.wait)
		}
	}
}
