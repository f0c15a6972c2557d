package server

import (
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
)

const (
	// maxReceipts bounds what waits for the database. Receivers repeat what is dropped.
	maxReceipts = 1 << 14
	// receiptWindow is the least time between two batches of receipts, so that a crowd's are stored and acked together.
	receiptWindow = 10 * time.Millisecond
	// groupAck is how many receipts in a batch make one ack to the group cheaper than one to each.
	groupAck = 8
)

// sender is where a receipt came from.
type sender struct {
	address netip.AddrPort
	lane    *lane
}

// inbox holds receipts until they go to the aggregator. None is acked or counted before it is stored.
type inbox struct {
	receipts    []nakagg.Receipt
	senders     []sender
	collectedAt time.Time
}

func (e *engine) takeReceipt(now time.Time, p *udp.Packet, m *wire.Receipt) {
	in := &e.inbox
	if len(in.receipts) >= maxReceipts {
		return
	}
	outcome := Failed
	switch m.Outcome {
	case wire.Delivered:
		outcome = Delivered
	case wire.Skipped:
		outcome = Skipped
	}
	in.receipts = append(in.receipts, nakagg.Receipt{
		Ticket: m.Ticket, Receiver: m.Receiver, Host: m.Host, Address: p.From.Addr(),
		Outcome: string(outcome), Detail: m.Detail, At: now,
	})
	in.senders = append(in.senders, sender{p.From, e.laneFor(p)})
}

// collect moves the receipts into the window if it is time, and otherwise returns when it will be.
func (in *inbox) collect(now time.Time, w *nakagg.Window) (senders []sender, due time.Time) {
	if len(in.receipts) == 0 {
		return nil, now.Add(never)
	}
	if due = in.collectedAt.Add(receiptWindow); now.Before(due) {
		return nil, due
	}
	w.Receipts, senders = in.receipts, in.senders
	*in = inbox{collectedAt: now}
	return senders, now.Add(never)
}

// acknowledge counts receipts that are now stored, and tells their senders.
func (e *engine) acknowledge(now time.Time, stored []nakagg.Receipt, senders []sender) {
	type audience struct {
		ticket uint32
		lane   *lane
	}
	var order []audience
	fresh := map[audience][]int{}
	ackAlone := func(i int) {
		e.reply(&wire.Ack{Ticket: stored[i].Ticket, Receivers: []wire.ReceiverID{stored[i].Receiver}}, unicast(senders[i].address))
	}
	for i, r := range stored {
		// A repeated receipt may mean that the group's packets do not reach its sender.
		if !e.count(now, r) {
			ackAlone(i)
			continue
		}
		key := audience{r.Ticket, senders[i].lane}
		if fresh[key] = append(fresh[key], i); len(fresh[key]) == 1 {
			order = append(order, key)
		}
	}
	for _, key := range order {
		for batch := range slices.Chunk(fresh[key], wire.MaxAcked) {
			ack := &wire.Ack{Ticket: key.ticket}
			for _, i := range batch {
				if ack.Receivers = append(ack.Receivers, stored[i].Receiver); len(batch) < groupAck {
					ackAlone(i)
				}
			}
			if len(batch) >= groupAck {
				e.reply(ack, key.lane.to)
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
	if news && e.onReceipt != nil {
		e.onReceipt(receipt)
	}
	return news
}
