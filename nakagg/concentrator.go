package nakagg

import (
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

const (
	// The upstream answers every bundle. After upstreamTimeout without that, we stop answering too.
	upstreamTimeout = time.Second
	// probeLife is how long a silent upstream is asked whether it is there, unprompted.
	probeLife = 10 * time.Second
	// receiptRetry and receiptLife govern receipts that the upstream has not acked.
	receiptRetry = 300 * time.Millisecond
	receiptLife  = 30 * time.Second
	maxPending   = 1 << 16
	maxTickets   = 1024
)

// ReceiverAt makes an ID for a receiver on a wire that has none.
func ReceiverAt(address netip.AddrPort) wire.ReceiverID {
	sum := sha256.Sum256([]byte(address.String()))
	return wire.ReceiverID(binary.BigEndian.Uint64(sum[:]) | 1)
}

// Concentrator merges the requests of many receivers and sends few upstream, with every receipt.
// It takes messages and the time, and owns no socket or clock. It keeps nothing that receivers would not repeat.
type Concentrator struct {
	// Send sends a message to a receiver or a lower concentrator, or upstream if the address is zero.
	Send func(m wire.Message, to netip.AddrPort)
	// Basic says that receivers speak CFTP, the classic wire that pushes. They get no acks, so the caller must ask
	// Alive whether to serve them.
	Basic bool

	tickets  map[uint32]*ticketWindow
	receipts map[receiptKey]*pendingReceipt
	order    []*pendingReceipt // the receipts, as they came
	window   windowTimer
	checkIns checkIns

	unansweredSince time.Time // of the oldest bundle that the upstream has not answered, or zero
}

type receiptKey struct {
	ticket   uint32
	receiver wire.ReceiverID
}

type pendingReceipt struct {
	item            wire.Relayed
	ackTo           netip.AddrPort
	arrived, sentAt time.Time
}

// FromBelow takes a message from a receiver or a lower concentrator.
func (c *Concentrator) FromBelow(now time.Time, from netip.AddrPort, m wire.Message) {
	items := []wire.Relayed{{From: from.Addr(), Message: m}}
	bundle, bundled := m.(*wire.Bundle)
	if bundled {
		items = bundle.Items
	}
	for _, item := range items {
		c.checkIns.take(now, item)
	}
	_, report := m.(*wire.Report)
	_, receipt := m.(*wire.Receipt)
	if !bundled && !report && !receipt {
		return
	}
	c.window.take(now, c.Basic)
	c.window.chained = c.window.chained || bundled
	for _, item := range items {
		switch m := item.Message.(type) {
		case *wire.Report:
			c.takeReport(now, item.From, m)
		case *wire.Receipt:
			c.takeReceipt(now, from, item.From, *m, bundled)
		}
	}
	if c.Alive(now) && (bundled || !c.Basic) {
		c.Send(&wire.Ack{}, from)
	}
}

// Alive reports whether receivers should use the concentrator: its upstream answers, for all that it knows.
func (c *Concentrator) Alive(now time.Time) bool {
	return c.unansweredSince.IsZero() || now.Sub(c.unansweredSince) < upstreamTimeout
}

func (c *Concentrator) takeReport(now time.Time, from netip.Addr, r *wire.Report) {
	t := c.tickets[r.Ticket]
	if t == nil {
		if len(c.tickets) >= maxTickets {
			return
		}
		if c.tickets == nil {
			c.tickets = map[uint32]*ticketWindow{}
		}
		t = newTicketWindow()
		c.tickets[r.Ticket] = t
	}
	t.take(now, from, r)
	c.window.watch(r)
}

func (c *Concentrator) takeReceipt(now time.Time, via netip.AddrPort, from netip.Addr, m wire.Receipt, bundled bool) {
	if c.Basic && !bundled {
		m.Receiver, via = ReceiverAt(via), netip.AddrPort{}
	}
	key := receiptKey{m.Ticket, m.Receiver}
	if c.receipts[key] != nil || len(c.receipts) >= maxPending {
		return
	}
	if c.receipts == nil {
		c.receipts = map[receiptKey]*pendingReceipt{}
	}
	c.receipts[key] = &pendingReceipt{item: wire.Relayed{From: from, Message: &m}, ackTo: via, arrived: now}
	c.order = append(c.order, c.receipts[key])
}

// FromAbove takes an ack from upstream. Only then is a receipt acked below, so none is lost if we die.
func (c *Concentrator) FromAbove(m *wire.Ack) {
	c.unansweredSince = time.Time{}
	acks := map[netip.AddrPort][]wire.ReceiverID{}
	for _, id := range m.Receivers {
		if pending := c.receipts[receiptKey{m.Ticket, id}]; pending != nil {
			delete(c.receipts, receiptKey{m.Ticket, id})
			acks[pending.ackTo] = append(acks[pending.ackTo], id)
		}
	}
	for _, to := range slices.SortedFunc(maps.Keys(acks), netip.AddrPort.Compare) {
		if to.IsValid() {
			c.Send(&wire.Ack{Ticket: m.Ticket, Receivers: acks[to]}, to)
		}
	}
}

// Tick sends what is due upstream, and returns when to call it again.
func (c *Concentrator) Tick(now time.Time) time.Time {
	// In bundles of their own, since a concentrator of the first release drops any that has one.
	items, due := c.checkIns.collect(now)
	c.sendBundles(items)
	return loop.Earlier(due, c.tickWindow(now))
}

func (c *Concentrator) tickWindow(now time.Time) time.Time {
	probing := !c.unansweredSince.IsZero() && now.Sub(c.unansweredSince) < probeLife
	if c.Basic && !probing {
		c.unansweredSince = time.Time{} // CFTP recipients send no probes, so only a fresh try can show that it is back
	}
	due, open := c.window.due()
	if !open {
		if len(c.order) == 0 && !probing {
			return now.Add(loop.Never)
		}
		due = c.window.closed.Add(receiptRetry)
	}
	if now.Before(due) {
		return due
	}
	c.flush(now)
	return now.Add(receiptRetry)
}

// flush ends the window, and sends upstream its requests and the receipts that are due.
func (c *Concentrator) flush(now time.Time) {
	var items []wire.Relayed
	for _, ticket := range slices.Sorted(maps.Keys(c.tickets)) {
		t := c.tickets[ticket]
		if c.Basic {
			t.needEveryBlock()
		}
		items = append(append(items, t.measurements(now)...), t.requests(ticket)...)
	}
	c.order = slices.DeleteFunc(c.order, func(p *pendingReceipt) bool {
		m := p.item.Message.(*wire.Receipt)
		key := receiptKey{m.Ticket, m.Receiver}
		if c.receipts[key] == p && now.Sub(p.arrived) > receiptLife {
			delete(c.receipts, key)
		}
		if c.receipts[key] == p && now.Sub(p.sentAt) >= receiptRetry {
			p.sentAt, items = now, append(items, p.item)
		}
		return c.receipts[key] != p
	})
	if len(items) == 0 && !c.unansweredSince.IsZero() {
		c.Send(&wire.Bundle{}, netip.AddrPort{}) // nothing else would show that the upstream is back
	}
	c.sendBundles(items)
	if len(items) > 0 && c.unansweredSince.IsZero() {
		c.unansweredSince = now
	}
	clear(c.tickets)
	c.window.close(now)
}

func (c *Concentrator) sendBundles(items []wire.Relayed) {
	for len(items) > 0 {
		n, room := 1, wire.MaxControl-16-native.RelayedBytes(items[0])
		for ; n < len(items) && native.RelayedBytes(items[n]) <= room; n++ {
			room -= native.RelayedBytes(items[n])
		}
		c.Send(&wire.Bundle{Items: items[:n]}, netip.AddrPort{})
		items = items[n:]
	}
}
