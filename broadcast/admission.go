package broadcast

import "time"

// This file lets one-way transfers that are spread over time share a lane, so that a run of small files keeps it full
// and a burst of loss takes only a little of each.

// maxUnfinished is how many such files may be incomplete at a receiver that loses nothing. A listener of the first
// release takes 64 at once. A push that plans for an outage is not held to it.
const maxUnfinished = 48

// mayInterleave reports whether a transfer can use the time between a leader's rounds.
func mayInterleave(leader, t *Transfer) bool {
	return leader.picker.schedule.isSpread() && t.picker.schedule.isSpread() &&
		leader.options.Priority == t.options.Priority
}

// admitNext is for a lane with time to spare. It lets the next transfer join the leader, and reports whether it did.
func (b *Broadcaster) admitNext(now time.Time) bool {
	leader := b.leader(now)
	if leader == nil || !leader.picker.schedule.isSpread() {
		return false
	}
	leader.admitted = true
	unfinished := 0
	for _, t := range b.transfers {
		switch {
		case !t.Passing() || t.awaitsAudience(now) || t.options.Priority != leader.options.Priority:
		case !mayInterleave(leader, t):
			return false // pushes begin in order
		case !t.admitted:
			t.admitted = unfinished < maxUnfinished || t.options.Outage > 0
			return t.admitted
		case t.picker.schedule.sendsBlocks():
			unfinished++
		}
	}
	return false
}
