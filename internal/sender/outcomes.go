package sender

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

// This file says what became of each of a transfer's receivers.

// satisfied reports whether the receivers that a push counts or names have confirmed. Others may have begun.
func (t *transfer) satisfied() bool {
	options, named := &t.push.options, &t.peers.named
	if options.Expect > 0 {
		// Two destinations on one machine do not stand in for another that is named.
		return t.peers.counts[Delivered] >= options.Expect && len(named.machines) >= min(options.Expect, named.count())
	}
	return named.count() > 0 && len(named.confirmed) == named.count() && !options.Carousel
}

// cutOff marks the receivers that are still there as a push ends early, so that they are not taken for lost.
func (t *transfer) cutOff(now time.Time) {
	since, quiet := t.quietSince()
	deserted := quiet && now.Sub(since) > time.Second // all have been asked to speak
	patience := t.checkInGap()*2 + time.Second
	for _, p := range t.peers.byID {
		overdue := len(p.processes) > 0 && now.Sub(p.heard) > patience
		if p.outcome == Silent && !overdue && (!deserted || p.waiting) {
			t.peers.setOutcome(p, Cancelled)
		}
	}
}

// checkInGap is the longest that a receiver may take it to be. Polls round the audience up to a power of two.
func (t *transfer) checkInGap() time.Duration {
	return wire.CheckInGap(2*max(len(t.peers.byID), t.push.options.Expect), t.routes.spacing())
}

func (t *transfer) receipt(p *peer) Receipt {
	tk := t.ticket()
	r := Receipt{
		Ticket: tk.Number, Name: tk.Name, Receiver: p.id, Host: p.host, Address: p.address,
		Outcome: p.outcome, Detail: p.detail, At: p.heard,
	}
	switch {
	case p.outcome.confirmed():
	case p.waiting:
		r.Detail = "it was busy, and had not begun"
	case tk.Open || !t.format.traits.HasPolls(): // its share is not known
	case p.share.Float() == 1:
		r.Detail = "all of it had come, and it was still storing it or running its command"
	case p.outcome == Silent:
		r.Detail = fmt.Sprintf("last heard at %d%%", int(100*p.share.Float()))
	default:
		r.Detail = fmt.Sprintf("the push ended when it had %d%%", int(100*p.share.Float()))
	}
	return r
}

// receipts lists every receiver that was heard or named, each once.
func (t *transfer) receipts() []Receipt {
	restarts := restartsAmong(t.peers.byID)
	var receipts []Receipt
	for _, p := range t.peers.byID {
		if !restarts.coveredByAnother(p) {
			receipts = append(receipts, t.receipt(p))
		}
	}
	tk := t.ticket()
	if !tk.OneWay {
		for _, name := range t.peers.named.unheard(t.peers.byID) {
			receipts = append(receipts, Receipt{
				Ticket: tk.Number, Name: tk.Name, Receiver: wire.ReceiverID(wire.AddresseeOf(name)), Host: name,
				Outcome: Absent, Detail: absenceOf(name),
			})
		}
	}
	if t.peers.overflowed {
		receipts = append(receipts, Receipt{
			Ticket: tk.Number, Name: tk.Name, Host: "others", Outcome: Silent,
			Detail: "more receivers were heard than can be counted; if they are strangers, use --allow or --key-file",
		})
	}
	slices.SortStableFunc(receipts, func(a, b Receipt) int {
		return cmp.Or(a.Address.Compare(b.Address), a.At.Compare(b.At))
	})
	return receipts
}
