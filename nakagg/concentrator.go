package nakagg

import (
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

const (
	// A window ends after it has taken in windowMessages, or after a time that starts at firstWindow and doubles
	// up to maxWindow. So the sender's rate is found quickly, and afterwards hears from us little.
	windowMessages = 96
	firstWindow    = 5 * time.Millisecond
	maxWindow      = 100 * time.Millisecond
	// samplesKept of each pilot's reports are passed on in a window: as many as the sender filters delays over.
	samplesKept = 3

	// The upstream answers every bundle. After upstreamPatience without that, we stop answering too.
	upstreamPatience = 2 * time.Second
	// receiptRetry and receiptLife govern receipts that the upstream has not acked.
	receiptRetry = time.Second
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
	// Basic says that receivers speak CFTP. Their requests then go upstream as CFTP's own.
	Basic bool

	tickets  map[uint32]*gathering
	receipts map[receiptKey]*pendingReceipt
	order    []*pendingReceipt
	taken    int // messages in this window
	opened   time.Time
	window   time.Duration
	flushed  time.Time

	unansweredSince time.Time
}

// gathering is one window's requests under one ticket.
type gathering struct {
	samples []sample
	worst   *sample // the receiver that loses most, of those that were not called
	wants   map[uint32]datedWant
	runs    map[asOf]*blockmap.Set
	digests blockmap.Range
}

type sample struct {
	from   netip.Addr
	report wire.Report
	at     time.Time
}

// asOf is the poll that a request answers; -1 is none.
type asOf int64

type datedWant struct {
	wire.Want
	asOf asOf
}

type receiptKey struct {
	ticket   uint32
	receiver wire.ReceiverID
}

type pendingReceipt struct {
	item         wire.Relayed
	ackTo        netip.AddrPort
	came, sentAt time.Time
}

// FromBelow takes a message from a receiver or a lower concentrator.
func (c *Concentrator) FromBelow(now time.Time, from netip.AddrPort, m wire.Message) {
	items := []wire.Relayed{{From: from.Addr(), Message: m}}
	bundle, bundled := m.(*wire.Bundle)
	if bundled {
		items = bundle.Items
	}
	taken := c.taken
	for _, item := range items {
		switch m := item.Message.(type) {
		case *wire.Report:
			c.open(now)
			c.takeReport(now, item.From, m)
		case *wire.Receipt:
			c.open(now)
			c.takeReceipt(now, from, item.From, *m, bundled)
		}
	}
	alive := c.unansweredSince.IsZero() || now.Sub(c.unansweredSince) < upstreamPatience
	if c.taken > taken && alive && (bundled || !c.Basic) {
		c.Send(&wire.Ack{}, from)
	}
}

func (c *Concentrator) open(now time.Time) {
	if c.taken++; c.taken > 1 {
		return
	}
	c.opened, c.window = now, min(2*c.window, maxWindow)
	if now.Sub(c.flushed) > time.Second && !c.Basic {
		c.window = firstWindow
	} else if c.Basic {
		c.window = maxWindow
	}
}

func (c *Concentrator) takeReport(now time.Time, from netip.Addr, r *wire.Report) {
	g := c.tickets[r.Ticket]
	if g == nil {
		if len(c.tickets) >= maxTickets {
			return
		}
		if c.tickets == nil {
			c.tickets = map[uint32]*gathering{}
		}
		g = &gathering{wants: map[uint32]datedWant{}, runs: map[asOf]*blockmap.Set{}}
		c.tickets[r.Ticket] = g
	}
	g.takeRequests(r)
	if r.Receiver == 0 {
		return
	}
	s := sample{from, *r, now}
	s.report.Runs, s.report.Wants, s.report.Digests = nil, nil, blockmap.Range{}
	if r.Called {
		g.samples = append(g.samples, s)
	} else if g.worst == nil || r.Loss > g.worst.report.Loss {
		g.worst = &s
	}
}

// takeRequests merges as the aggregator does. A merged want keeps its first poll, so that the sender takes off
// all that it has sent since; anybody whom that leaves short asks again.
func (g *gathering) takeRequests(r *wire.Report) {
	poll := asOf(-1)
	if r.Polled {
		poll = asOf(r.Poll)
	}
	for _, w := range r.Wants {
		merged, seen := g.wants[w.Stripe]
		if !seen {
			merged = datedWant{wire.Want{Stripe: w.Stripe}, poll}
		}
		merged.Need, merged.Blocks = max(merged.Need, w.Need), merged.Blocks.Union(w.Blocks)
		g.wants[w.Stripe] = merged
	}
	for _, run := range r.Runs {
		if g.runs[poll] == nil {
			g.runs[poll] = new(blockmap.Set)
		}
		g.runs[poll].Add(run)
	}
	if r.Digests.Len() > g.digests.Len() {
		g.digests = r.Digests
	}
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
	c.receipts[key] = &pendingReceipt{item: wire.Relayed{From: from, Message: &m}, ackTo: via, came: now}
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
	due := c.flushed.Add(receiptRetry)
	switch {
	case c.taken == 0 && len(c.order) == 0:
		return now.Add(time.Hour)
	case c.taken >= windowMessages && now.Sub(c.opened) >= firstWindow:
		due = now
	case c.taken > 0:
		due = c.opened.Add(c.window)
	}
	if now.Before(due) {
		return due
	}
	c.flush(now)
	return now.Add(receiptRetry)
}

func (c *Concentrator) flush(now time.Time) {
	var items []wire.Relayed
	for _, ticket := range slices.Sorted(maps.Keys(c.tickets)) {
		g := c.tickets[ticket]
		if c.Basic {
			for _, report := range g.basicRequests(ticket) {
				c.Send(report, netip.AddrPort{})
			}
		} else {
			items = append(append(items, g.measurements(now)...), g.requests(ticket)...)
		}
	}
	c.order = slices.DeleteFunc(c.order, func(p *pendingReceipt) bool {
		m := p.item.Message.(*wire.Receipt)
		key := receiptKey{m.Ticket, m.Receiver}
		if c.receipts[key] == p && now.Sub(p.came) > receiptLife {
			delete(c.receipts, key)
		}
		if c.receipts[key] == p && now.Sub(p.sentAt) >= receiptRetry {
			p.sentAt, items = now, append(items, p.item)
		}
		return c.receipts[key] != p
	})
	c.sendBundles(now, items)
	clear(c.tickets)
	c.taken, c.flushed = 0, now
}

func (c *Concentrator) sendBundles(now time.Time, items []wire.Relayed) {
	for len(items) > 0 {
		n, room := 1, wire.MaxControl-16-native.RelayedBytes(items[0])
		for ; n < len(items) && native.RelayedBytes(items[n]) <= room; n++ {
			room -= native.RelayedBytes(items[n])
		}
		c.Send(&wire.Bundle{Items: items[:n]}, netip.AddrPort{})
		if items = items[n:]; c.unansweredSince.IsZero() {
			c.unansweredSince = now
		}
	}
}

// measurements returns the reports that the sender steers by, each with our delay added to its own.
func (g *gathering) measurements(now time.Time) (items []wire.Relayed) {
	if g.worst != nil {
		g.samples = append(g.samples, *g.worst)
	}
	kept := map[wire.ReceiverID]int{}
	for _, s := range slices.Backward(g.samples) {
		if kept[s.report.Receiver]++; kept[s.report.Receiver] <= samplesKept {
			s.report.Delay += now.Sub(s.at)
			items = append(items, wire.Relayed{From: s.from, Message: &s.report})
		}
	}
	slices.Reverse(items)
	return items
}

// requests returns the merged requests, as reports from nobody.
func (g *gathering) requests(ticket uint32) (items []wire.Relayed) {
	filling := map[asOf]*wire.Report{}
	room := map[asOf]int{}
	report := func(poll asOf, octets int) *wire.Report {
		if r := filling[poll]; r == nil || room[poll] < octets || len(r.Runs) == wire.MaxRuns {
			filling[poll] = &wire.Report{Ticket: ticket, Polled: poll >= 0, Prompt: poll >= 0, Poll: uint32(max(poll, 0))}
			room[poll], items = wire.MaxListBytes, append(items, wire.Relayed{Message: filling[poll]})
		}
		room[poll] -= octets
		return filling[poll]
	}
	for _, poll := range slices.Sorted(maps.Keys(g.runs)) {
		for _, run := range g.runs[poll].Ranges() {
			r := report(poll, wire.RunBytes)
			r.Runs = append(r.Runs, run)
		}
	}
	for _, stripe := range slices.Sorted(maps.Keys(g.wants)) {
		w := g.wants[stripe]
		r := report(w.asOf, w.Bytes())
		r.Wants = append(r.Wants, w.Want)
	}
	if g.digests.Len() > 0 {
		report(-1, 0).Digests = g.digests
	}
	return items
}

// basicRequests returns the union of the blocks asked for, in packets that any CFTP source takes.
func (g *gathering) basicRequests(ticket uint32) (reports []*wire.Report) {
	room := 0
	for _, stripe := range slices.Sorted(maps.Keys(g.wants)) {
		w := g.wants[stripe].Want
		if room < w.Blocks.Len() {
			reports, room = append(reports, &wire.Report{Ticket: ticket}), wire.MaxControl/2
		}
		last := reports[len(reports)-1]
		last.Wants, room = append(last.Wants, w), room-w.Blocks.Len()
	}
	return reports
}
