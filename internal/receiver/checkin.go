package receiver

import (
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file tells the sender of a push who has begun on it, so that one which then dies is missed, and by name.

// checkInDelay lets the first polls say how large the group is. A file that is here by then needs only its receipt.
const checkInDelay = 50 * time.Millisecond

// checkIns is when a transfer next checks in.
type checkIns struct {
	at     time.Time
	spread bool // the first has been given its random place among the group's
}

// checkIn sends a check-in if one is due, and returns when the next is.
func (t *Transfer) checkIn(now time.Time) time.Time {
	if !t.ticket.CheckIn || t.mute() || t.state == discarding {
		return now.Add(loop.Never)
	}
	c := &t.checkIns
	switch {
	case now.Before(c.at):
	case !c.spread:
		c.spread, c.at = true, now.Add(t.r.within(wire.CheckInSpread(t.poll.Audience)))
	default:
		m := t.r.presence(t)
		m.Identity = t.r.identity(now, t.r.config.Host.Identity())
		t.r.send(m, t.r.relayOr(t.server))
		c.at = now.Add(wire.CheckInGap(t.poll.Audience))
	}
	return c.at
}

func (r *Receiver) identity(now time.Time, id wire.ReceiverID) wire.Identity {
	return wire.Identity{ID: id, Uptime: now.Sub(r.config.Started)}
}
