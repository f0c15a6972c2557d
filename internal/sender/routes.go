package sender

import (
	"iter"
	"math"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
)

// route is a transfer on one lane.
type route struct {
	lane     *lane
	sending  *broadcast.Transfer
	answered bool // a report has come for it

	ways     *wayChooser     // of a route to a group, from its first report; may be nil
	receiver wire.ReceiverID // of a unicast route
}

// routeSet is all the routes of one transfer.
type routeSet struct {
	all              []*route
	sent, sentRepair int64 // by routes that are gone
}

func (s *routeSet) on(l *lane) *route {
	if at := slices.IndexFunc(s.all, func(r *route) bool { return r.lane == l }); at >= 0 {
		return s.all[at]
	}
	return nil
}

// live yields the routes that count. Once any lane has answered, those that have not are taken to be empty.
func (s *routeSet) live() iter.Seq[*route] {
	answered := slices.ContainsFunc(s.all, func(r *route) bool { return r.answered })
	return func(yield func(*route) bool) {
		for _, r := range s.all {
			if (r.answered || !answered) && !yield(r) {
				return
			}
		}
	}
}

// quietSince returns when a route last had anything to do, unless one still has.
func (s *routeSet) quietSince() (since time.Time, quiet bool) {
	for r := range s.live() {
		at, quiet := r.sending.QuietSince()
		if !quiet {
			return since, false
		}
		if at.After(since) {
			since = at
		}
	}
	return since, true
}

// roundTrip is the longest to any pilot.
func (s *routeSet) roundTrip() (longest time.Duration) {
	for r := range s.live() {
		longest = max(longest, r.sending.RoundTrip())
	}
	return longest
}

// passing reports whether there are passes still to make that nobody has to ask for.
func (s *routeSet) passing() bool {
	for r := range s.live() {
		if r.sending.Passing() {
			return true
		}
	}
	return false
}

// floor is the first stripe that a route of a one-way stream has yet to finish.
func (s *routeSet) floor() uint32 {
	floor := uint32(math.MaxUint32)
	for _, r := range s.all {
		floor = min(floor, r.sending.Stats().Floor)
	}
	return floor
}

// failure is why a route cannot read the file any further, or nil.
func (s *routeSet) failure() error {
	for _, r := range s.all {
		if err := r.sending.Err(); err != nil {
			return err
		}
	}
	return nil
}

// leave tells every route that a receiver needs no more from it.
func (s *routeSet) leave(now time.Time, process wire.ReceiverID) {
	for _, r := range s.all {
		r.sending.Leave(now, process)
	}
}

// steered reports whether a receiver was moved to unicast because that is faster.
func (s *routeSet) steered(process wire.ReceiverID) bool {
	return slices.ContainsFunc(s.all, func(r *route) bool { return r.ways != nil && r.ways.moved[process] })
}

// chooseWays lets each route to a group choose between multicast and unicast, and returns when to call it again.
func (s *routeSet) chooseWays(now time.Time) time.Time {
	deadline := now.Add(loop.Never)
	for _, r := range s.all {
		if r.ways != nil {
			deadline = loop.Earlier(deadline, r.ways.tend(now))
		}
	}
	return deadline
}

// closeIdleUnicast drops the unicast routes that have fallen quiet, and has their plans dropped with the window.
func (s *routeSet) closeIdleUnicast(now time.Time, w *nakagg.Window) {
	s.all = slices.DeleteFunc(s.all, func(r *route) bool {
		since, quiet := r.sending.QuietSince()
		if !r.lane.broadcaster.Direct() || !quiet || now.Sub(since) < unicastLinger {
			return false
		}
		stats := r.sending.Stats()
		s.sent += stats.Octets
		s.sentRepair += stats.RepairOctets
		w.Closed = append(w.Closed, r.lane.broadcaster.Remove(r.sending))
		return true
	})
}

// describe fills in what was sent.
func (s *routeSet) describe(now time.Time, status *Status) {
	status.Sent, status.SentRepair = s.sent, s.sentRepair
	for _, r := range s.all {
		stats := r.sending.Stats()
		if !stats.Started.IsZero() {
			status.Started, status.Elapsed = true, max(status.Elapsed, now.Sub(stats.Started))
		}
		status.Passed = max(status.Passed, stats.Passed)
		status.Sent += stats.Octets
		status.SentRepair += stats.RepairOctets
		_, quiet := r.sending.QuietSince()
		status.Active = status.Active || !quiet && stats.Octets > 0
	}
}

// spacing is the most time that a packet of feedback takes on any thin way back, or 0.
func (s *routeSet) spacing() (widest time.Duration) {
	for r := range s.live() {
		widest = max(widest, r.sending.Spacing())
	}
	return widest
}
