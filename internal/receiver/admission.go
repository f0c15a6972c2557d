package receiver

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file decides which tickets are looked at, and what the user is told of those that are not.

// ErrUntrusted says that a ticket has no signature that we trust.
var ErrUntrusted = errors.New("it is not signed by a trusted key; check the sender's --sign and this machine's --trust")

const untrustedReason = "it takes only what a key that it trusts has signed; send with --sign and that key"

// abandonedAfter is how long a push must have been silent to give way to another.
const abandonedAfter = time.Second

// keyNoticeGap is shorter than the shortest push, so that each sender is told.
const keyNoticeGap = 200 * time.Millisecond

// admits reports whether a ticket is meant for receivers like this one.
func (r *Receiver) admits(now time.Time, from netip.AddrPort, m *wire.Ticket) bool {
	asked := r.query.find(m.Answers) != nil
	// Broadcasts reach every group's receivers. A server that was named is listened to whatever its group.
	if named := asked && r.query.OneServer || !r.helloAt.IsZero() || r.find(m.Number) != nil; m.Group != r.config.Group && !named && !r.traits.Basic {
		return false
	}
	if !r.traits.Trusts || m.Trusted {
		return true
	}
	if asked {
		r.query.refusal = ErrUntrusted
		r.query.someoneSpoke(now)
	} else if r.listening && m.Push {
		r.config.Host.Warn(fmt.Errorf("%s from %v is not taken: %w", m.Name, from.Addr(), ErrUntrusted))
		if r.config.Host.Wants(m) {
			r.refuse(now, from, m, untrustedReason)
		}
	}
	return false
}

// takeOffer decides on a push that is not being received: to begin on it, have it wait, or leave it.
func (r *Receiver) takeOffer(now time.Time, from netip.AddrPort, m *wire.Ticket) {
	switch {
	case r.remind(now, from, m):
		r.passOver(now, from, m)
	case r.displaceRestarted(now, from, m): // the ticket is repeated
	case !r.config.Host.Wants(m):
		r.decline(now, from, m)
	case r.recall(now, from, m):
		r.passOver(now, from, m)
	case r.config.InOrder && !m.OneWay && !r.offers.isNext(now, from, m), !r.makeRoom(now, from, m), !r.accept(now, from, m, 0, false):
		r.postpone(now, from, m)
	default:
		r.passOver(now, from, m)
	}
}

// accept begins a transfer, or fails it at once. It reports false if the host has the ticket wait.
func (r *Receiver) accept(now time.Time, from netip.AddrPort, m *wire.Ticket, roundTrip time.Duration, asked bool) bool {
	sink, err := r.config.Host.Accept(m, from)
	if sink == nil && err == nil {
		return false
	}
	t := newTransfer(r, now, from, m, sink)
	r.transfers = append(r.transfers, t)
	if err != nil {
		t.fail(now, err)
	} else {
		t.begin(roundTrip, asked)
	}
	return true
}

// displaceRestarted ends a silent push of the same file from the same machine, whose sender was started again.
// It comes before the host is asked, since one that takes a single push wants no other while that one is open.
func (r *Receiver) displaceRestarted(now time.Time, from netip.AddrPort, m *wire.Ticket) bool {
	return r.displace(now, func(t *Transfer) bool { return t.sharesName(from, m) && t.senderGone(now) })
}

// makeRoom reports whether a new push can be taken now. Where there is no room a silent one gives way,
// so that tickets with nothing behind them block nothing.
func (r *Receiver) makeRoom(now time.Time, from netip.AddrPort, m *wire.Ticket) bool {
	if len(r.transfers) >= maxTransfers {
		// One that waits for our own disk is not empty, and ending it would free nothing.
		r.displace(now, func(t *Transfer) bool {
			return t.opened && (t.senderGone(now) || t.gathered == 0) && now.Sub(t.acceptedAt) > abandonedAfter
		})
		return false
	}
	// An earlier version's partial file is worth waiting for.
	return r.traits.Basic || !slices.ContainsFunc(r.transfers, func(t *Transfer) bool { return t.sharesName(from, m) && t.server == from })
}

// displace ends the newest transfer that fits, and reports whether there was one.
func (r *Receiver) displace(now time.Time, fits func(*Transfer) bool) bool {
	for _, t := range slices.Backward(r.transfers) {
		if t.state == receiving && !r.traits.Basic && !t.ticket.Carousel && t.emitted == 0 && fits(t) {
			t.suspend(now, ErrDisplaced)
			return true
		}
	}
	return false
}

func (t *Transfer) sharesName(from netip.AddrPort, m *wire.Ticket) bool {
	return t.ticket.Name == m.Name && t.server.Addr() == from.Addr() && !t.ticket.Carousel
}

func (t *Transfer) senderGone(now time.Time) bool {
	return !t.orphanedAt.IsZero() || now.Sub(loop.Later(t.heardAt, t.blockAt)) > abandonedAfter
}

func (r *Receiver) takeKeyNotice(now time.Time, from netip.AddrPort, m *wire.KeyNotice) {
	err := wire.ErrNotSealed
	if m.Sealed && r.traits.Sealed {
		err = wire.ErrWrongKey
	} else if m.Sealed {
		err = wire.ErrNeedsKey
	}
	r.keyTrouble(now, from, err, true)
}

// keyTrouble notes a sender whose packets cannot be read. Anybody can forge that, so it ends nothing that could work.
func (r *Receiver) keyTrouble(now time.Time, from netip.AddrPort, cause error, answer bool) {
	q := r.query
	if searching := q != nil && len(q.open) > 0; searching && answer && q.refusal == nil {
		q.refusal = fmt.Errorf("cannot talk to the server at %v: %w", from.Addr(), cause)
		q.giveUpAt = loop.Earlier(q.giveUpAt, now.Add(4*otherServers))
	} else if r.listening && now.Sub(r.keyWarnedAt) > keyNoticeGap && !slices.ContainsFunc(r.transfers, func(t *Transfer) bool { return t.server == from }) {
		r.keyWarnedAt = now
		r.config.Host.Warn(fmt.Errorf("cannot read the sender at %v: %w", from.Addr(), cause))
		if !answer {
			r.send(&wire.KeyNotice{Sealed: r.traits.Sealed}, from) // or it would think that nobody is here
		}
	}
}
