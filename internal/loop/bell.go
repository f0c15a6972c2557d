package loop

import "time"

// Bell is a wake-up signal for one goroutine that waits for a deadline.
// A ring with nobody waiting is kept for the next wait.
type Bell struct {
	rung  chan struct{}
	timer *time.Timer
}

// NewBell returns a bell that has not been rung.
func NewBell() Bell {
	return Bell{make(chan struct{}, 1), time.NewTimer(0)}
}

// Ring never blocks.
func (b Bell) Ring() {
	select {
	case b.rung <- struct{}{}:
	default:
	}
}

// Wait returns at the deadline or on a ring.
func (b Bell) Wait(deadline time.Time) {
	wait := time.Until(deadline)
	if wait <= 0 {
		return
	}
	b.timer.Reset(wait)
	select {
	case <-b.rung:
		b.timer.Stop()
	case <-b.timer.C:
	}
}
