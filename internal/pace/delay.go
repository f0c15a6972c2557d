package pace

import (
	"slices"
	"time"
)

// baseWindow is how long the least round trip is remembered: between one and two of these.
// It spans several of the Governor's drains, so that our own queue is never taken for distance.
const baseWindow = 5 * time.Second

// delayFilter tells queueing from distance and from noise, in round trips or in one-way trips.
type delayFilter struct {
	last     [3]time.Duration // the newest first
	seen     int
	least    [2]time.Duration // in this window and the one before
	windowAt time.Time        // when this window began
	floor    time.Duration    // the least ever
	smooth   time.Duration
	jitter   time.Duration
}

func (d *delayFilter) add(now time.Time, roundTrip time.Duration) {
	if d.seen == 0 {
		d.last = [3]time.Duration{roundTrip, roundTrip, roundTrip}
		d.least = [2]time.Duration{roundTrip, roundTrip}
		d.windowAt, d.floor, d.smooth = now, roundTrip, roundTrip
	}
	d.seen++
	d.last = [3]time.Duration{roundTrip, d.last[0], d.last[1]}
	if now.Sub(d.windowAt) > max(baseWindow, 20*d.smooth) {
		d.least, d.windowAt = [2]time.Duration{roundTrip, d.least[0]}, now
	}
	d.least[0], d.floor = min(d.least[0], roundTrip), min(d.floor, roundTrip)
	d.smooth += (roundTrip - d.smooth) / 4
	// Jitter is how far the middle sample lies off the line through its neighbours.
	// A queue that fills or drains has none.
	spike := (d.last[1] - (d.last[0]+d.last[2])/2).Abs()
	d.jitter += (min(spike, 4*d.jitter+standingQueue) - d.jitter) / 16
}

// base is the delay with no queue.
func (d *delayFilter) base() time.Duration {
	return min(d.least[0], d.least[1])
}

// queue is the delay that every recent packet met on top of the base.
func (d *delayFilter) queue() time.Duration {
	return max(slices.Min(d.last[:])-d.base(), 0)
}
