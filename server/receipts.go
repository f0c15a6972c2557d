package server

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
)

const (
	// maxReceipts bounds what waits for the database, and for a caller that is stuck. Receivers repeat what is dropped.
	maxReceipts = 1 << 14
	// receiptWindow is the least time between two batches of receipts, so that a crowd's are stored and acked together.
	receiptWindow = 10 * time.Millisecond
	// groupAck is how many receipts in a batch make one ack to the group cheaper than one to each.
	groupAck = 8
)

// inbox holds receipts until they go to the aggregator. None is acked or counted before it is stored.
type inbox struct {
	receipts    []nakagg.Receipt
	senders     []receiptSender
	collectedAt time.Time
}

// receiptSender is whom a receipt's ack is for.
type receiptSender struct {
	origin
	process wire.ReceiverID
}

func (e *engine) takeReceipt(now time.Time, from origin, m *wire.Receipt) {
	outcome := Failed
	switch m.Outcome {
	case wire.Delivered:
		outcome = Delivered
	case wire.Skipped:
		outcome = Skipped
	}
	// It is stored under the receiver's identity, so that a restart adds no second one.
	receiver := cmp.Or(m.Identity.ID, m.Receiver)
	if j := e.byTicket[m.Ticket]; j != nil && (m.Identity.ID != 0 || j.findPeer(m.Receiver) != nil) {
		p, _ := j.identify(now, m.Receiver, m.Identity, from.address.Addr())
		j.hear(now, p)
		receiver = p.id
	}
	e.store(receiptSender{from, m.Receiver}, nakagg.Receipt{
		Ticket: m.Ticket, Receiver: receiver, Host: m.Host, Address: from.address.Addr(), Outcome: string(outcome), Detail: m.Detail, At: now,
	})
}

// takePresence gives a push the word of a receiver that has begun on it, waits for it or refuses it.
func (e *engine) takePresence(now time.Time, from origin, m *wire.Presence) {
	address := from.address.Addr()
	e.notePresence(now, address, m)
	j := e.byTicket[m.Ticket]
	if j == nil || !j.file.Ticket().CheckIn || !m.Receiving && !m.Waiting && !m.Refusing {
		return
	}
	p, counted := j.identify(now, m.Receiver, m.Identity, address)
	e.register.hear(now, m.Receiver, address).identity = p.id
	switch {
	case !counted:
	case !m.Refusing:
		j.checkIn(now, p, m)
	case p.outcome == Silent:
		j.hear(now, p)
		e.store(receiptSender{from, m.Receiver}, nakagg.Receipt{
			Ticket: m.Ticket, Receiver: p.id, Host: m.Host, Address: address, Outcome: string(Refused), Detail: m.Reason, At: now,
		})
	}
}

func (e *engine) store(from receiptSender, r nakagg.Receipt) {
	in := &e.inbox
	if len(in.receipts) < maxReceipts && (e.untold == nil || e.untold() < maxReceipts) {
		in.receipts, in.senders = append(in.receipts, r), append(in.senders, from)
	}
}

// collect moves the receipts into the window if it is time, and otherwise returns when it will be.
func (in *inbox) collect(now time.Time, w *nakagg.Window) (senders []receiptSender, due time.Time) {
	if len(in.receipts) == 0 {
		return nil, now.Add(loop.Never)
	}
	due = in.collectedAt.Add(receiptWindow)
	if now.Before(due) {
		return nil, due
	}
	w.Receipts, senders = in.receipts, in.senders
	*in = inbox{collectedAt: now}
	return senders, now.Add(loop.Never)
}

// acknowledge counts receipts that are now stored, and tells their senders.
func (e *engine) acknowledge(now time.Time, stored []nakagg.Receipt, senders []receiptSender) {
	// audience is those who can be told together: all behind one concentrator, or else all on one lane.
	type audience struct {
		ticket uint32
		lane   *lane
		relay  netip.AddrPort
	}
	var order []audience
	together := map[audience][]int{}
	ack := func(batch ...int) *wire.Ack {
		m := &wire.Ack{Ticket: stored[batch[0]].Ticket}
		for _, i := range batch {
			m.Receivers = append(m.Receivers, senders[i].process)
		}
		return m
	}
	for i, r := range stored {
		from := senders[i]
		e.noteReceipt(now, from.process, r)
		news := e.count(now, r)
		if r.Outcome == string(Refused) {
			continue // that is a check-in, and an ack would be taken for a later receipt's
		}
		// A repeated receipt may mean that the group's packets do not reach its sender.
		if !news && !from.relay.IsValid() {
			e.reply(from.format, ack(i), unicast(from.address))
			continue
		}
		key := audience{r.Ticket, senders[i].lane, senders[i].relay}
		together[key] = append(together[key], i)
		if len(together[key]) == 1 {
			order = append(order, key)
		}
	}
	for _, key := range order {
		for batch := range slices.Chunk(together[key], wire.MaxAcked) {
			switch {
			case key.relay.IsValid():
				e.reply(e.relays, ack(batch...), unicast(key.relay))
			case len(batch) >= groupAck:
				e.reply(senders[batch[0]].format, ack(batch...), key.lane.to)
			default:
				for _, i := range batch {
					e.reply(senders[i].format, ack(i), unicast(senders[i].address))
				}
			}
		}
	}
}

// count gives a receipt to its job, and reports whether it said anything new.
func (e *engine) count(now time.Time, stored nakagg.Receipt) bool {
	j := e.byTicket[stored.Ticket]
	if j == nil {
		return false
	}
	receipt, news := j.conclude(now, stored)
	if news {
		e.countOutcome(receipt.Outcome)
	}
	if news && e.onReceipt != nil {
		e.onReceipt(receipt)
	}
	return news
}
