package receiver

import (
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file answers senders that call the roll for somebody who is watching.

// Anybody can call, so these bound what a receiver can be made to send.
const (
	maxCallers = 4
	minSpread  = time.Second
	maxSpread  = 2 * time.Minute
)

// caller is a sender that gets one answer in each spread, however often it calls.
type caller struct {
	address  netip.AddrPort
	answerAt time.Time // zero once answered
	until    time.Time
}

func (r *Receiver) takeRollCall(now time.Time, from netip.AddrPort, m *wire.RollCall) {
	r.callers = slices.DeleteFunc(r.callers, func(c caller) bool { return c.answerAt.IsZero() && !now.Before(c.until) })
	known := slices.ContainsFunc(r.callers, func(c caller) bool { return c.address == from })
	if known || len(r.callers) == maxCallers || r.traits.Trusts && !m.Trusted {
		return
	}
	spread := min(max(m.Spread, minSpread), maxSpread)
	r.callers = append(r.callers, caller{from, now.Add(r.within(spread)), now.Add(spread)})
}

func (r *Receiver) tickCallers(now time.Time) time.Time {
	deadline := now.Add(loop.Never)
	for i := range r.callers {
		switch c := &r.callers[i]; {
		case c.answerAt.IsZero():
		case now.Before(c.answerAt):
			deadline = loop.Earlier(deadline, c.answerAt)
		default:
			c.answerAt = time.Time{}
			if m := r.presenceFor(c.address); m.Listening || m.Receiving {
				r.send(m, c.address)
			}
		}
	}
	return deadline
}

// presenceFor tells of the caller's transfer that last brought a block.
func (r *Receiver) presenceFor(server netip.AddrPort) *wire.Presence {
	var current *Transfer
	for _, t := range r.transfers {
		if t.server == server && (current == nil || t.blockAt.After(current.blockAt)) {
			current = t
		}
	}
	return r.presence(current)
}

// presence tells of this receiver, and of the transfer unless that is nil.
func (r *Receiver) presence(t *Transfer) *wire.Presence {
	m := &wire.Presence{Receiver: r.id, Listening: r.listening, Host: r.config.Name}
	if t == nil {
		return m
	}
	size := t.layout.Size
	if t.ticket.Open {
		size = t.layout.Offset(t.poll.Extent)
	}
	m.Ticket, m.Receiving, m.Unicast, m.Loss = t.ticket.Number, true, t.direct.on, t.newReport().Loss
	m.Share, m.Lagging = wire.FractionOf(float64(t.Progress())/float64(max(size, 1))), t.polled && m.Loss > t.poll.LossLimit
	return m
}
