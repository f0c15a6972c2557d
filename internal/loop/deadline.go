// Package loop has the small parts of an event loop: deadlines, a wake-up signal, an unbounded FIFO and a limit
// on logging.
package loop

import "time"

// Never is the wait that stands for no deadline. Waking after it costs nothing, and it needs no special case.
const Never = time.Hour

// Earlier returns the earlier of two times.
func Earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

// Later returns the later of two times.
func Later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
