package receiver

import (
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file tells senders that this receiver is here, and how far it has got: in check-ins, and when called.

// presenceOf describes a transfer and its receiver.
func presenceOf(t *Transfer) *wire.Presence {
	poll, size := &t.reporter.poll, t.ticket.Layout.Size
	if t.ticket.Open {
		size = t.ticket.Layout.Offset(poll.Extent)
	}
	m := t.local.presence()
	m.Ticket, m.Receiving, m.Unicast = t.ticket.Number, true, t.reporter.unicast.on
	m.Share = wire.FractionOf(float64(t.Progress()) / float64(max(size, 1)))
	m.Loss = t.reporter.recentLoss()
	m.Lagging = t.reporter.polled && m.Loss > poll.LossLimit
	return m
}

// checkIn tells the sender of a push, when that is due, that we are on it, so that it can name a receiver that dies.
// It returns when to call it again.
func (t *Transfer) checkIn(now time.Time) time.Time {
	if !t.ticket.CheckIn || t.reporter.mute || t.state == discarding {
		return now.Add(loop.Never)
	}
	if local := t.local; t.checkIns.due(now, &t.reporter.poll, local.within) {
		m := presenceOf(t)
		m.Identity = local.identity(now, local.config.Host.Identity())
		local.send(m, local.relayOr(t.contact.server))
	}
	return t.checkIns.at
}

// checkInDelay lets the first polls say how large the group is. A file that is here by then needs only its receipt.
const checkInDelay = 50 * time.Millisecond

// checkInTimer is when a transfer next checks in.
type checkInTimer struct {
	at     time.Time
	spread bool // the first has been given its random place among the group's
}

// due reports whether to check in now, and sets the next time. within returns a random part of a time.
func (c *checkInTimer) due(now time.Time, poll *wire.Poll, within func(time.Duration) time.Duration) bool {
	if now.Before(c.at) {
		return false
	}
	if !c.spread {
		c.spread, c.at = true, now.Add(within(wire.CheckInSpread(poll.Audience, poll.Spacing)))
		return false
	}
	c.at = now.Add(wire.CheckInGap(poll.Audience, poll.Spacing))
	return true
}

// Anybody can call the roll, so these bound what a receiver can be made to send.
const (
	maxCallers = 4
	minSpread  = time.Second
	maxSpread  = 2 * time.Minute
)

// rollCalls answers senders that ask who is here, which they do while somebody watches their status.
type rollCalls struct {
	local   *endpoint
	callers []caller
}

// caller is a sender that gets one answer in each spread, however often it calls.
type caller struct {
	address  netip.AddrPort
	answerAt time.Time // zero once answered
	until    time.Time
}

func (r *rollCalls) take(now time.Time, from netip.AddrPort, m *wire.RollCall) {
	r.callers = slices.DeleteFunc(r.callers, func(c caller) bool { return c.answerAt.IsZero() && !now.Before(c.until) })
	known := slices.ContainsFunc(r.callers, func(c caller) bool { return c.address == from })
	if known || len(r.callers) == maxCallers || r.local.traits.Trusts && !m.Trusted {
		return
	}
	spread := min(max(m.Spread, minSpread), maxSpread)
	r.callers = append(r.callers, caller{from, now.Add(r.local.within(spread)), now.Add(spread)})
}

// tick sends the answers that are due, and returns when the next is.
func (r *rollCalls) tick(now time.Time, transfers []*Transfer) time.Time {
	deadline := now.Add(loop.Never)
	for i := range r.callers {
		switch c := &r.callers[i]; {
		case c.answerAt.IsZero():
		case now.Before(c.answerAt):
			deadline = loop.Earlier(deadline, c.answerAt)
		default:
			c.answerAt = time.Time{}
			r.answer(c.address, transfers)
		}
	}
	return deadline
}

// answer describes that transfer of the caller's which last brought a block, or else the listener, if this is one.
func (r *rollCalls) answer(server netip.AddrPort, transfers []*Transfer) {
	var current *Transfer
	for _, t := range transfers {
		if t.contact.server == server && (current == nil || t.contact.blockAt.After(current.contact.blockAt)) {
			current = t
		}
	}
	if current != nil {
		r.local.send(presenceOf(current), server)
	} else if r.local.listening {
		r.local.send(r.local.presence(), server)
	}
}
