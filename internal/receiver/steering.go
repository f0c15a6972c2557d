package receiver

import (
	"math"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

// This file follows a sender that compares unicast with multicast, and moves this receiver to the faster.

// trainTimer times the packets that a sender sends back to back.
type trainTimer struct {
	timing      wire.Timing
	first, last time.Time
}

// take notes a packet's arrival, and returns the answer if it ends its train.
func (t *trainTimer) take(arrival time.Time, m *wire.Steer) *wire.Timing {
	if t.timing.Packets == 0 || m.Train != t.timing.Train {
		*t = trainTimer{wire.Timing{Ticket: m.Ticket, Cookie: m.Cookie, Train: m.Train}, arrival, arrival}
	}
	t.timing.Packets = min(t.timing.Packets+1, math.MaxUint8)
	t.timing.Span, t.timing.Longest = arrival.Sub(t.first), max(t.timing.Longest, arrival.Sub(t.last))
	t.last = arrival
	if m.Left > 0 {
		return nil
	}
	return &t.timing
}

// follow does what the transfer's sender asks.
func (p *reporter) follow(now, arrival time.Time, m *wire.Steer) {
	u := &p.unicast
	switch {
	case p.mute:
	case m.Order == wire.TimeTrain:
		if answer := u.train.take(arrival, m); answer != nil {
			p.local.send(answer, p.contact.server)
		}
	case m.Order == wire.ToUnicast && !u.on:
		u.on, u.steered, u.cookie = true, true, m.Cookie
		p.local.config.Host.Warn(errUnicast{p.ticket.Name, u.reason()})
		p.changeWay(now)
	case m.Order == wire.ToGroup && u.steered && m.Cookie == u.cookie:
		u.on, u.steered = false, false
		u.noteGroup()
		p.local.config.Host.Warn(errGroupAgain(p.ticket.Name))
		p.changeWay(now)
	}
}

// changeWay asks for all that is missing on the other way, whose polls count their own packets.
func (p *reporter) changeWay(now time.Time) {
	p.meter.started, p.unanswered = false, 0
	p.startOver(now)
}

type errGroupAgain string

func (e errGroupAgain) Error() string {
	return string(e) + " is coming by multicast again, because unicast proved no faster"
}
