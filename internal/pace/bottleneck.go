package pace

import "time"

// Bottleneck returns the rate at which the network has lately held this path back, if it has.
func (p *Path) Bottleneck(now time.Time) (rate float64, found bool) {
	return p.capacity, p.capacity > 0 && now.Sub(p.queuedAt) < capacityMemory
}

// BaseRoundTrip is the round trip with no queue.
func (p *Path) BaseRoundTrip() time.Duration {
	return p.delay.base()
}

// ClearAt is about when a bottleneck of that rate will have passed all of a lane's bytes, and word of it come back.
func (p *Path) ClearAt(bytes uint64, rate float64) time.Time {
	last := p.back(0)
	behind := time.Duration(float64(bytes-last.Bytes) / rate * float64(time.Second))
	return last.Sent.Add(last.RoundTrip + behind)
}

// LatestRoundTrip is that of the last answer, queue included. The path must have been measured.
func (p *Path) LatestRoundTrip() time.Duration {
	return p.back(0).RoundTrip
}

// Queued reports whether the last answer came through a queue.
func (p *Path) Queued() bool {
	return p.queued > 0
}

// Testing reports whether the rate is being held down to tell congestion from random loss.
func (p *Path) Testing() bool {
	return p.tester.trial != span{}
}
