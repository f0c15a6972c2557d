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
)

// receipt is the memory of a transfer that has ended.
type receipt struct {
	message wire.Receipt
	serial  wire.Serial
	server  netip.AddrPort
	acked   bool
	closed  bool
	tries   int
	sendAt  time.Time
	gap     time.Duration
}

func (r *Receiver) fileReceipt(now time.Time, t *Transfer) {
	rc := &receipt{
		message: wire.Receipt{Ticket: t.ticket.Number, Receiver: r.id, Host: r.config.Name},
		serial:  t.ticket.Serial, server: t.server, acked: t.mute(),
		tries: receiptTries, sendAt: now, gap: receiptGap + t.poll.RoundTrip*5/4,
	}
	if t.ticket.CheckIn {
		rc.message.Identity.ID = r.config.Host.Identity()
	}
	if sink, ok := t.sink.(Remarker); ok {
		rc.message.Detail = sink.Remark()
	}
	if t.err != nil {
		rc.message.Outcome, rc.message.Detail = wire.Failed, t.err.Error()
		rc.tries = receiptTries / 2
	}
	if r.config.Relay.IsValid() {
		rc.tries += receiptTries // the last few go straight to the sender
	}
	if r.traits.Basic {
		rc.tries = r.config.Classic.AckCopies // nothing answers them
		rc.acked = rc.acked || !r.traits.Rounds || t.err != nil
	}
	if errors.Is(t.err, ErrDisplaced) && t.ticket.CheckIn {
		rc.acked = true // if its sender is there after all, that is told to wait
	}
	if t.closed {
		rc.close()
	}
	if errors.Is(t.err, ErrSkipped) {
		rc.message.Outcome = wire.Skipped
	}
	// A whole group finishes in the same instant. The sender waits on its pilots, so they speak at once.
	if !t.pilot {
		rc.sendAt = now.Add(r.within(time.Duration(t.poll.Audience) * spacing))
	}
	if !rc.acked {
		r.unacked = append(r.unacked, rc)
	}
	// After a stall the ticket may come back, and is then worth another try.
	if !errors.Is(t.err, ErrStalled) && !errors.Is(t.err, ErrDisplaced) {
		r.remember(rc)
	}
}

func (r *Receiver) remember(rc *receipt) {
	r.finished = append(r.finished[max(len(r.finished)+1-maxRemembered, 0):], rc)
}

// recall reports whether an earlier process took a push. Its receipt may have been lost, so it is sent again,
// if the sender can tell that it is the same receiver's.
func (r *Receiver) recall(now time.Time, from netip.AddrPort, m *wire.Ticket) bool {
	identity, had := r.config.Host.Had(m)
	if !had {
		return false
	}
	rc := &receipt{
		message: wire.Receipt{Ticket: m.Number, Receiver: r.id, Host: r.config.Name, Identity: wire.Identity{ID: identity}},
		serial:  m.Serial, server: from, acked: r.config.Silent || !m.CheckIn, tries: lastTries, sendAt: now, gap: receiptGap,
	}
	if !rc.acked {
		r.unacked = append(r.unacked, rc)
	}
	r.remember(rc)
	return true
}

// mayRelay leaves the last tries for the sender itself.
func (rc *receipt) mayRelay() bool {
	return rc.tries > receiptTries/2 || rc.closed && rc.tries > 1
}

func (rc *receipt) close() {
	rc.closed, rc.tries = true, min(rc.tries, lastTries)
}

// takeClosing shortens the wait for an Ack under a ticket, whether its receipt is written yet or not.
func (r *Receiver) takeClosing(from netip.AddrPort, ticket uint32) {
	if t := r.find(ticket); t != nil && from == t.server {
		t.closed = true
	}
	for _, rc := range r.unacked {
		if rc.message.Ticket == ticket && from == rc.server {
			rc.close()
		}
	}
}

func (r *Receiver) tickReceipts(now time.Time) time.Time {
	deadline := now.Add(loop.Never)
	r.unacked = slices.DeleteFunc(r.unacked, func(rc *receipt) bool {
		if !now.Before(rc.sendAt) {
			rc.message.Identity = r.identity(now, rc.message.Identity.ID)
			r.send(&rc.message, r.route(now, rc.server, rc.mayRelay()))
			rc.tries, rc.sendAt, rc.gap = rc.tries-1, now.Add(rc.gap), rc.gap*5/4
		}
		deadline = loop.Earlier(deadline, rc.sendAt)
		return rc.tries == 0
	})
	return deadline
}

func (r *Receiver) takeAck(m *wire.Ack) {
	if !slices.Contains(m.Receivers, r.id) {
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

// remind reports whether a ticket is one that has ended here. If its sender never confirmed that, it is told again.
func (r *Receiver) remind(now time.Time, from netip.AddrPort, m *wire.Ticket) bool {
	for _, rc := range slices.Backward(r.finished) {
		if rc.serial != m.Serial {
			continue
		}
		if !rc.acked && !r.traits.Basic && rc.tries == 0 && now.Sub(rc.sendAt) > remindGap {
			rc.server, rc.tries, rc.sendAt, rc.gap = from, 1, now.Add(r.within(remindGap/4)), receiptGap
			r.unacked = append(r.unacked, rc)
		}
		return true
	}
	return false
}
