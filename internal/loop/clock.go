package loop

import (
	"sync"
	"time"
)

// maxLead is how far a refined time may be ahead of the system's: two of the longest ticks.
const maxLead = 32 * time.Millisecond

// refinedClock fills in the time between a coarse clock's ticks from a fine counter. It stays with the coarse clock
// when the two drift apart, or when only one counts a suspension, so its times can be compared with time.Now's.
type refinedClock struct {
	coarse  func() time.Time
	counter func() time.Duration

	mu      sync.Mutex
	last    time.Time
	counted time.Duration // at last
}

func (c *refinedClock) now() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	coarse, counted := c.coarse(), c.counter()
	lead := c.last.Add(max(counted-c.counted, 0)).Sub(coarse)
	c.last, c.counted = coarse.Add(min(max(lead, 0), maxLead)), counted
	return c.last
}

// countedTime is how long a counter of that frequency takes to count so far. A plain product would overflow.
func countedTime(count, frequency int64) time.Duration {
	return time.Duration(count/frequency)*time.Second + time.Duration(count%frequency*int64(time.Second)/frequency)
}
