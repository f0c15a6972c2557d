package receiver

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	receiptTries = 8
	// lastTries are left once the sender has closed the push. It may have exited, and then nothing will answer.
	lastTries  = 3
	receiptGap = 50 * time.Millisecond
	// remindGap is the least time between receipts that are prompted by a ticket which is still being announced.
	remindGap = 2 * time.Second
	// roomRetry is how soon a carousel's file is tried again, after the disk had no room for it.
	roomRetry = 30 * time.Second
	// After its ticket has not been heard for absence, a sender may be a new process, which will not wait that long.
	absence = 500 * time.Millisecond
	// maxRemembered is how many finished tickets are remembered, so that their repeats are not taken again.
	maxRemembered = 4096
)

// receipts tells senders how transfers ended, until they acknowledge that, and remembers which tickets are finished.
type receipts struct {
	local    *endpoint
	finished []*receipt // oldest first
	unacked  []*receipt
}

// receipt is the memory of a transfer that has ended.
type receipt struct {
	message wire.Receipt
	serial  wire.Serial
	server  netip.AddrPort
	acked   bool      // or there is no need
	closed  bool      // the sender has ended the push
	tries   int       // that are left
	retryAt time.Time // from then the ticket is taken again; zero is never
	sendAt  time.Time
	heardAt time.Time // the ticket, since the transfer ended
	gap     time.Duration
	spread  time.Duration // a random part of it is added to each gap
}

// mayRelay leaves the last tries for the sender itself.
func (rc *receipt) mayRelay() bool {
	return rc.tries > receiptTries/2 || rc.closed && rc.tries > 1
}

func (rc *receipt) close() {
	rc.closed, rc.tries = true, min(rc.tries, lastTries)
}

// add writes the receipt of a transfer that has ended.
func (r *receipts) add(now time.Time, t *Transfer) {
	config, traits, poll := &r.local.config, &r.local.traits, &t.reporter.poll
	crowd := wire.RequestSpread(poll.Audience, poll.Spacing) / 2 // what all receipts take on a thin way back
	rc := &receipt{
		message: wire.Receipt{Ticket: t.ticket.Number, Receiver: r.local.id, Host: config.Name},
		serial:  t.ticket.Serial, server: t.contact.server, acked: t.reporter.mute,
		tries: receiptTries, sendAt: now, heardAt: now, gap: receiptGap + poll.RoundTrip*5/4, spread: crowd,
	}
	if t.ticket.CheckIn {
		rc.message.Identity.ID = config.Host.Identity()
	}
	if sink, ok := t.Sink().(Remarker); ok {
		rc.message.Detail = sink.Remark()
	}
	if t.err != nil {
		rc.message.Outcome, rc.message.Detail = wire.Failed, t.err.Error()
		rc.tries = receiptTries / 2
	}
	if errors.Is(t.err, ErrSkipped) {
		rc.message.Outcome = wire.Skipped
	}
	if config.Relay.IsValid() {
		rc.tries += receiptTries // the last few go straight to the sender
	}
	if !traits.HasReplies() {
		// Such a receipt can only say that a push has arrived.
		rc.tries = config.Classic.AckCopies
		rc.acked = rc.acked || !traits.CanPush() || t.err != nil
	}
	if errors.Is(t.err, ErrDisplaced) && t.ticket.CheckIn {
		rc.acked = true // if its sender is there after all, that is told to wait
	}
	if t.contact.closed {
		rc.close()
	}
	// A whole group finishes in the same instant. The sender waits on its pilots, so they send at once.
	if !t.reporter.pilot {
		rc.sendAt = now.Add(r.local.within(max(time.Duration(poll.Audience)*spacing, crowd)))
	}
	if !rc.acked {
		r.unacked = append(r.unacked, rc)
	}
	if errors.Is(t.err, ErrNoRoom) && t.ticket.Carousel {
		rc.retryAt = now.Add(roomRetry)
	}
	// After a stall the ticket may come back, and is then worth another try.
	if !errors.Is(t.err, ErrStalled) && !errors.Is(t.err, ErrDisplaced) {
		r.remember(rc)
	}
}

func (r *receipts) remember(rc *receipt) {
	r.finished = append(r.finished[max(len(r.finished)+1-maxRemembered, 0):], rc)
}

func (r *receipts) remembers(serial wire.Serial) bool {
	return slices.ContainsFunc(r.finished, func(rc *receipt) bool { return rc.serial == serial })
}

// endedEarlier reports whether an earlier process took a push. Its receipt may have been lost, so it is sent again,
// if the sender can tell that it is the same receiver's.
func (r *receipts) endedEarlier(now time.Time, from netip.AddrPort, m *wire.Ticket) bool {
	config := &r.local.config
	identity, had := config.Host.Had(m)
	if !had {
		return false
	}
	rc := &receipt{
		message: wire.Receipt{Ticket: m.Number, Receiver: r.local.id, Host: config.Name},
		serial:  m.Serial, server: from, acked: config.Silent || !m.CheckIn,
		tries: lastTries, sendAt: now, heardAt: now, gap: receiptGap,
	}
	rc.message.Identity.ID = identity
	if !rc.acked {
		r.unacked = append(r.unacked, rc)
	}
	r.remember(rc)
	return true
}

// noteClosed shortens the wait for an Ack under a ticket that its sender has closed.
func (r *receipts) noteClosed(from netip.AddrPort, ticket uint32) {
	for _, rc := range r.unacked {
		if rc.message.Ticket == ticket && from == rc.server {
			rc.close()
		}
	}
}

// tick sends the receipts that are due, and returns when the next is.
func (r *receipts) tick(now time.Time) time.Time {
	deadline := now.Add(loop.Never)
	r.unacked = slices.DeleteFunc(r.unacked, func(rc *receipt) bool {
		if !now.Before(rc.sendAt) {
			rc.message.Identity = r.local.identity(now, rc.message.Identity.ID)
			r.send(now, rc)
			rc.tries, rc.sendAt, rc.gap = rc.tries-1, now.Add(rc.gap), rc.gap*5/4
			if rc.spread > 0 {
				rc.sendAt = rc.sendAt.Add(r.local.within(rc.spread))
			}
		}
		deadline = loop.Earlier(deadline, rc.sendAt)
		return rc.tries == 0
	})
	return deadline
}

func (r *receipts) send(now time.Time, rc *receipt) {
	if rc.closed { // no verdict waits for it, so it needs no copy
		r.local.send(&rc.message, r.local.feedbackAddress(now, rc.server, rc.mayRelay()))
	} else {
		r.local.sendFeedback(now, &rc.message, rc.server, rc.mayRelay())
	}
}

func (r *receipts) takeAck(m *wire.Ack) {
	if !slices.Contains(m.Receivers, r.local.id) {
		return
	}
	for _, rc := range slices.Backward(r.finished) {
		if rc.message.Ticket == m.Ticket {
			rc.acked = true
			break
		}
	}
	r.unacked = slices.DeleteFunc(r.unacked, func(rc *receipt) bool { return rc.message.Ticket == m.Ticket })
}

// endedHere reports whether this process has finished with a ticket. A sender that never confirmed that is told again.
func (r *receipts) endedHere(now time.Time, from netip.AddrPort, m *wire.Ticket) bool {
	for _, rc := range slices.Backward(r.finished) {
		if rc.serial != m.Serial {
			continue
		}
		if !rc.retryAt.IsZero() && !now.Before(rc.retryAt) {
			return false
		}
		if !rc.acked && r.local.traits.HasReplies() && rc.tries == 0 {
			r.remind(now, from, rc)
		}
		rc.heardAt = now
		return true
	}
	return false
}

// remind gives a receipt that has had all its tries some more, if that is due.
func (r *receipts) remind(now time.Time, from netip.AddrPort, rc *receipt) {
	switch {
	case now.Sub(rc.heardAt) > absence:
		rc.tries, rc.sendAt = lastTries, now.Add(r.local.within(max(rc.spread, receiptGap)))
	case now.Sub(rc.sendAt) > remindGap:
		rc.tries, rc.sendAt = 1, now.Add(r.local.within(remindGap/4))
	default:
		return
	}
	rc.server, rc.gap = from, receiptGap
	r.unacked = append(r.unacked, rc)
}
