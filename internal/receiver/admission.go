package receiver

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

// This file decides which tickets become transfers, and what the user is told of those that do not.

// ErrUntrusted says that a ticket has no signature that we trust.
var ErrUntrusted = errors.New("it is not signed by a trusted key; check the sender's --sign and this machine's --trust")

const (
	untrustedReason = "it takes only what a key that it trusts has signed; send with --sign and that key"
	// maxTransfers is how many files are taken at once. More are picked up from their repeated tickets.
	maxTransfers = 64
	// keyNoticeGap is shorter than the shortest push, so that each sender is told.
	keyNoticeGap = 200 * time.Millisecond
)

func (r *Receiver) takeTicket(now time.Time, from netip.AddrPort, m *wire.Ticket) {
	if !r.admits(now, from, m) {
		return
	}
	r.ledger.senders.hearTicket(now, from, m)
	roundTrip, asked := r.asker.takeTicket(now, from, m)
	if asked {
		for _, t := range slices.Backward(r.transfers) {
			if t.pulled && t.state == receiving && t.ticket.Serial != m.Serial {
				t.suspend(ErrSuperseded)
			}
		}
	}
	server := controlAddress(from, m)
	switch t := r.find(m.Number); {
	case t != nil:
		t.takeTicket(now, server, m, asked)
		if r.local.listening {
			r.pushes.settle(now, server, m)
		}
	case asked:
		r.accept(now, server, m, roundTrip, true)
	case r.local.listening && m.Push:
		r.takePush(now, server, m)
	}
}

// controlAddress is where a ticket's sender wants requests, which is usually where the ticket came from.
func controlAddress(from netip.AddrPort, m *wire.Ticket) netip.AddrPort {
	switch {
	case !m.Control.IsValid():
		return from
	case m.Control.Addr().IsUnspecified():
		return netip.AddrPortFrom(from.Addr(), m.Control.Port())
	}
	return m.Control
}

// admits reports whether a ticket is meant for receivers like this one.
func (r *Receiver) admits(now time.Time, from netip.AddrPort, m *wire.Ticket) bool {
	local, asked := r.local, r.asker.awaits(m.Answers)
	// Broadcasts reach every group's receivers. A server that was named is listened to whatever its group.
	named := asked && r.asker.query.OneServer || !r.helloAt.IsZero() || r.find(m.Number) != nil
	if m.Group != local.config.Group && !named && local.traits.HasDiscovery() {
		return false
	}
	if !local.traits.Trusts || m.Trusted {
		return true
	}
	if asked {
		r.asker.noteUntrusted(now)
	} else if local.listening && m.Push {
		local.config.Host.Warn(fmt.Errorf("%s from %v is not taken: %w", m.Name, from.Addr(), ErrUntrusted))
		if local.config.Host.Wants(m) {
			r.pushes.refuse(now, from, m, untrustedReason)
		}
	}
	return false
}

// takePush decides on a push that is not being received: to begin on it, have it wait, or leave it.
func (r *Receiver) takePush(now time.Time, from netip.AddrPort, m *wire.Ticket) {
	// A silent push of the same file from the same machine is from before its sender was restarted. It is ended
	// before the host is asked, since a host that takes a single push wants no other while that one is open.
	restarted := func(t *Transfer) bool {
		return sameName(t, from, m) && t.contact.senderGone(now) && (!t.ticket.OneWay || t.needsSender())
	}
	// So is a one-way push of the same version, whose end was not heard. The new one adds to what that leaves.
	sentAgain := func(t *Transfer) bool {
		return m.Version != 0 && m.Version == t.ticket.Version && m.Issued.After(t.ticket.Issued) && t.needsSender()
	}
	switch {
	case r.receipts.endedHere(now, from, m):
		r.pushes.settle(now, from, m)
		r.ledger.settleTicket(m)
	case r.displace(func(t *Transfer) bool { return restarted(t) || sentAgain(t) }, true): // the ticket will come again
	case !r.local.config.Host.Wants(m):
		r.pushes.decline(now, from, m)
		r.ledger.decline(m)
	case r.receipts.endedEarlier(now, from, m):
		r.ledger.settleTicket(m)
		r.pushes.settle(now, from, m)
	case r.pushes.isNext(now, from, m) && r.makeRoom(now, from, m) && r.accept(now, from, m, 0, false):
		r.pushes.settle(now, from, m)
	default:
		r.pushes.postpone(now, from, m)
	}
}

// accept begins a transfer, or fails it at once. It reports false if the host has the ticket wait.
func (r *Receiver) accept(now time.Time, from netip.AddrPort, m *wire.Ticket, rtt time.Duration, pulled bool) bool {
	sink, err := r.local.config.Host.Accept(m, from)
	if sink == nil && err == nil {
		return false
	}
	t := newTransfer(r.local, now, from, m, sink)
	r.transfers, r.byTicket[m.Number] = append(r.transfers, t), t
	if err == nil {
		t.begin(rtt, pulled)
		if m.OneWay {
			r.strays.handTo(now, t)
			t.pass.begin(now, m)
		}
		return true
	}
	t.fail(err)
	if sink == nil {
		r.end(now, t)
	}
	return true
}

// makeRoom reports whether a new push can be taken now. Where there is no room a silent one gives way,
// so that tickets with nothing behind them block nothing.
func (r *Receiver) makeRoom(now time.Time, from netip.AddrPort, m *wire.Ticket) bool {
	if r.isFull(m) {
		// One that waits for our own disk is not idle, and ending it would free nothing.
		r.displace(func(t *Transfer) bool {
			idle := t.contact.senderGone(now) || t.chunks.gathered == 0
			return t.opened && idle && (m.OneWay || !t.ticket.OneWay) && now.Sub(t.contact.acceptedAt) > abandonedAfter
		}, false)
		return false
	}
	// An earlier version's partial file is worth waiting for, where hashes can show what of it is still good.
	earlierVersion := func(t *Transfer) bool {
		return sameName(t, from, m) && (t.contact.server == from || t.ticket.OneWay && !t.needsSender())
	}
	return !r.local.traits.HasHashes() || !slices.ContainsFunc(r.transfers, earlierVersion)
}

func (r *Receiver) isFull(m *wire.Ticket) bool {
	if m.OneWay {
		return len(r.transfers) >= cmp.Or(r.local.config.MaxOneWay, maxTransfers)
	}
	twoWay := 0
	for _, t := range r.transfers {
		if !t.ticket.OneWay {
			twoWay++
		}
	}
	return twoWay >= maxTransfers
}

// displace ends the newest transfer that fits, and reports whether there was one. It is not missed if what takes its
// place is the same file.
func (r *Receiver) displace(fits func(*Transfer) bool, bySameFile bool) bool {
	if !r.local.traits.HasPolls() {
		return false // silence then says nothing of the sender
	}
	for _, t := range slices.Backward(r.transfers) {
		if t.state == receiving && !t.ticket.Carousel && t.pipe.emitted == 0 && fits(t) {
			if bySameFile {
				r.ledger.settleTicket(&t.ticket)
			}
			t.suspend(ErrDisplaced)
			return true
		}
	}
	return false
}

// sameName reports whether a transfer is of a ticket's name, and from the same machine.
func sameName(t *Transfer, from netip.AddrPort, m *wire.Ticket) bool {
	return t.ticket.Name == m.Name && t.contact.server.Addr() == from.Addr() && !t.ticket.Carousel
}

// keyError says how the keys of a notice's sender differ from ours.
func keyError(m *wire.KeyNotice, ours *wire.Traits) error {
	switch {
	case !m.Sealed:
		return wire.ErrNotSealed
	case ours.Sealed:
		return wire.ErrWrongKey
	}
	return wire.ErrNeedsKey
}

// noteKeyMismatch is for a sender whose packets cannot be read, or which has sent a notice that it cannot read ours.
// Anybody can forge either, so it ends nothing that could work.
func (r *Receiver) noteKeyMismatch(now time.Time, from netip.AddrPort, cause error, isNotice bool) {
	if isNotice && r.asker.takeKeyError(now, from, cause) {
		return
	}
	working := func(t *Transfer) bool { return t.contact.server == from }
	if !r.local.listening || now.Sub(r.keyWarnedAt) <= keyNoticeGap || slices.ContainsFunc(r.transfers, working) {
		return
	}
	r.keyWarnedAt = now
	r.local.config.Host.Warn(fmt.Errorf("cannot read the sender at %v: %w", from.Addr(), cause))
	if !isNotice {
		r.local.send(&wire.KeyNotice{Sealed: r.local.traits.Sealed}, from) // or it would think that nobody is here
	}
}
