package sender

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
)

// This file follows a receipt: it waits in the inbox, is stored with a merge, and only then is counted and acked.

const (
	// maxReceipts bounds what waits for the database, and for a caller that is stuck. Receivers repeat what is dropped.
	maxReceipts = 1 << 14
	// receiptWindow is the least time between two batches of receipts, so that a crowd's are stored and acked together.
	receiptWindow = 10 * time.Millisecond
	// groupAck is how many receipts in a batch make one ack to the group cheaper than one to each.
	groupAck = 8
)

// receiptInbox keeps receipts until they go to the aggregator.
type receiptInbox struct {
	receipts    []nakagg.Receipt
	senders     []receiptSender
	collectedAt time.Time
	untold      func() int // see Config.Untold
}

// receiptSender is whom a receipt's ack is for.
type receiptSender struct {
	origin
	process   wire.ReceiverID
	awaitedBy *transfer // stays open until the receipt is stored; nil if it can say nothing new
}

// addReceipt takes a receipt for a transfer, which is nil if its ticket has closed.
func (in *receiptInbox) addReceipt(now time.Time, from origin, t *transfer, m *wire.Receipt) {
	outcome := Failed
	switch m.Outcome {
	case wire.Delivered:
		outcome = Delivered
	case wire.Skipped:
		outcome = Skipped
	}
	// It is stored under the receiver's identity, so that a restart adds no second one.
	receiver := cmp.Or(m.Identity.ID, m.Receiver)
	if t != nil && (m.Identity.ID != 0 || t.peers.find(m.Receiver) != nil) {
		p, _ := t.peers.identify(now, m.Receiver, m.Identity, from.address.Addr())
		t.peers.hear(now, p)
		receiver = p.id
	}
	sender := receiptSender{origin: from, process: m.Receiver}
	if t != nil {
		if p := t.peers.find(receiver); p == nil || p.outcome == Silent {
			sender.awaitedBy = t
		}
	}
	in.add(sender, nakagg.Receipt{
		Ticket: m.Ticket, Receiver: receiver, Host: m.Host, Address: from.address.Addr(),
		Outcome: string(outcome), Detail: m.Detail, At: now,
	})
}

func (in *receiptInbox) add(from receiptSender, r nakagg.Receipt) {
	if len(in.receipts) < maxReceipts && (in.untold == nil || in.untold() < maxReceipts) {
		in.receipts, in.senders = append(in.receipts, r), append(in.senders, from)
		if from.awaitedBy != nil {
			from.awaitedBy.unstored++
		}
	}
}

// collect moves the receipts into the window if it is time, and otherwise returns when it will be.
func (in *receiptInbox) collect(now time.Time, w *nakagg.Window) (senders []receiptSender, due time.Time) {
	if len(in.receipts) == 0 {
		return nil, now.Add(loop.Never)
	}
	due = in.collectedAt.Add(receiptWindow)
	if now.Before(due) {
		return nil, due
	}
	w.Receipts, senders = in.receipts, in.senders
	in.receipts, in.senders, in.collectedAt = nil, nil, now
	return senders, now.Add(loop.Never)
}

// countReceipt gives a stored receipt to its transfer, and reports whether it said anything new.
func (e *Engine) countReceipt(now time.Time, from receiptSender, stored nakagg.Receipt) bool {
	if from.awaitedBy != nil {
		from.awaitedBy.unstored--
	}
	t := e.transfers.byTicket[stored.Ticket]
	e.machines.noteReceipt(now, from.process, t, stored)
	if t == nil {
		return false
	}
	receipt, news := t.conclude(now, stored)
	if !news {
		return false
	}
	e.totals.count(receipt.Outcome)
	if e.config.OnReceipt != nil {
		e.config.OnReceipt(receipt)
	}
	return true
}

// ackBatch acknowledges one merge's receipts in as few packets as will reach their senders.
type ackBatch struct {
	outbox   *outbox
	relays   *format
	order    []audience
	together map[audience][]receiptSender
}

// audience is those who can be told together: all behind one concentrator, or else all on one lane.
type audience struct {
	ticket uint32
	lane   *lane
	relay  netip.AddrPort
}

func ackFor(ticket uint32, senders ...receiptSender) *wire.Ack {
	m := &wire.Ack{Ticket: ticket}
	for _, s := range senders {
		m.Receivers = append(m.Receivers, s.process)
	}
	return m
}

func (b *ackBatch) add(ticket uint32, from receiptSender, news bool) {
	// A repeated receipt may mean that the group's packets do not reach its sender.
	if !news && !from.relayed() {
		b.outbox.reply(from.origin, ackFor(ticket, from))
		return
	}
	if b.together == nil {
		b.together = map[audience][]receiptSender{}
	}
	key := audience{ticket, from.lane, from.relay}
	if b.together[key] == nil {
		b.order = append(b.order, key)
	}
	b.together[key] = append(b.together[key], from)
}

func (b *ackBatch) send() {
	for _, key := range b.order {
		for senders := range slices.Chunk(b.together[key], wire.MaxAcked) {
			switch {
			case key.relay.IsValid():
				to := udp.Destination{Address: key.relay, Source: senders[0].asked}
				b.outbox.send(b.relays, ackFor(key.ticket, senders...), to)
			case len(senders) >= groupAck:
				b.outbox.send(senders[0].format, ackFor(key.ticket, senders...), key.lane.to)
			default:
				for _, s := range senders {
					b.outbox.reply(s.origin, ackFor(key.ticket, s))
				}
			}
		}
	}
}
