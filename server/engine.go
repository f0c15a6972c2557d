package server

import (
	"cmp"
	"errors"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/sender"
)

// sharedEngine lets the server's goroutines take turns at the engine, and gives it the real clock.
type sharedEngine struct {
	wake loop.Bell // for the goroutine that sends

	mu     sync.Mutex
	engine *sender.Engine
}

// use calls f under the lock.
func (s *sharedEngine) use(f func(e *sender.Engine, now time.Time)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f(s.engine, time.Now())
}

// change is use for a call after which there may be something new to send.
func (s *sharedEngine) change(f func(e *sender.Engine, now time.Time)) {
	s.use(f)
	s.wake.Ring()
}

func (s *sharedEngine) snapshot() (snapshot sender.Snapshot) {
	s.use(func(e *sender.Engine, now time.Time) { snapshot = e.Snapshot(now) })
	return snapshot
}

// stop shuts the engine down, for a failure or else with ErrClosed. Only the first call counts.
func (s *sharedEngine) stop(failure error) {
	s.change(func(e *sender.Engine, now time.Time) { e.ShutDown(now, cmp.Or(failure, ErrClosed)) })
}

// stopped returns nil while the engine runs.
func (s *sharedEngine) stopped() (why error) {
	s.use(func(e *sender.Engine, _ time.Time) { why = e.Stopped() })
	return why
}

// closingCleanly reports whether the engine was stopped, and not by a failure.
func (s *sharedEngine) closingCleanly() bool {
	return errors.Is(s.stopped(), ErrClosed)
}

// awaitStored returns once the unconfirmed receivers of every push that has ended are in the state file.
func (s *sharedEngine) awaitStored() {
	for {
		var waiting bool
		s.use(func(e *sender.Engine, _ time.Time) { waiting = e.Stopped() == nil && e.Storing() })
		if !waiting {
			return
		}
		time.Sleep(time.Millisecond)
	}
}
