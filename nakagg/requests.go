package nakagg

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
)

// samplesKept of each pilot's reports are passed on in a window: as many as the sender filters delays over.
const samplesKept = 3

// ticketWindow is what a concentrator has taken in under one ticket since its last window ended.
type ticketWindow struct {
	samples []sample
	worst   *sample // the receiver that loses most, of those that were not called
	wants   map[uint32]polledWant
	runs    map[pollNumber]*blockmap.Set
	digests blockmap.Set
	prints  blockmap.Set
}

type sample struct {
	from   netip.Addr
	report wire.Report
	at     time.Time
}

// pollNumber is the poll that a request answers; -1 is none.
type pollNumber int64

type polledWant struct {
	wire.Want
	poll pollNumber
}

func newTicketWindow() *ticketWindow {
	return &ticketWindow{wants: map[uint32]polledWant{}, runs: map[pollNumber]*blockmap.Set{}}
}

func (t *ticketWindow) take(now time.Time, from netip.Addr, r *wire.Report) {
	t.takeRequests(r)
	if r.Receiver == 0 {
		return
	}
	s := sample{from, *r, now}
	s.report.Runs, s.report.Wants, s.report.Prints, s.report.Digests = nil, nil, nil, blockmap.Range{}
	// These hold for one receiver, and so cannot be merged.
	personal := r.Surveying || r.Floor > 0 || r.Direct.Wanted
	if r.Called || personal {
		t.samples = append(t.samples, s)
	} else if t.worst == nil || r.Loss > t.worst.report.Loss {
		t.worst = &s
	}
}

// takeRequests merges as the aggregator does. A merged want keeps its first poll, so that the sender takes off
// all that it has sent since; anybody whom that leaves short asks again.
func (t *ticketWindow) takeRequests(r *wire.Report) {
	poll := pollNumber(-1)
	if r.Polled {
		poll = pollNumber(r.Poll)
	}
	for _, w := range r.Wants {
		merged, seen := t.wants[w.Stripe]
		if !seen {
			merged = polledWant{w, poll}
		}
		merged.Want = merged.Merge(w)
		t.wants[w.Stripe] = merged
	}
	for _, run := range r.Runs {
		if t.runs[poll] == nil {
			t.runs[poll] = new(blockmap.Set)
		}
		t.runs[poll].Add(run)
	}
	for _, run := range r.Prints {
		t.prints.Add(run)
	}
	t.digests.Add(r.Digests)
}

// measurements returns the reports that the sender steers by, each with our delay added to its own.
func (t *ticketWindow) measurements(now time.Time) (items []wire.Relayed) {
	if t.worst != nil {
		t.samples = append(t.samples, *t.worst)
	}
	kept := map[wire.ReceiverID]int{}
	for _, s := range slices.Backward(t.samples) {
		kept[s.report.Receiver]++
		if kept[s.report.Receiver] <= samplesKept {
			s.report.Delay += now.Sub(s.at)
			items = append(items, wire.Relayed{From: s.from, Message: &s.report})
		}
	}
	slices.Reverse(items)
	return items
}

// requests returns the merged requests, as reports that name no receiver.
func (t *ticketWindow) requests(ticket uint32) (items []wire.Relayed) {
	filling := map[pollNumber]*wire.Report{}
	room := map[pollNumber]int{}
	report := func(poll pollNumber, bytes int) *wire.Report {
		if r := filling[poll]; r == nil || room[poll] < bytes || len(r.Runs) == wire.MaxRuns {
			polled := poll >= 0
			filling[poll] = &wire.Report{Ticket: ticket, Polled: polled, Prompt: polled, Poll: uint32(max(poll, 0))}
			room[poll], items = wire.MaxListBytes, append(items, wire.Relayed{Message: filling[poll]})
		}
		room[poll] -= bytes
		return filling[poll]
	}
	for _, poll := range slices.Sorted(maps.Keys(t.runs)) {
		for _, run := range t.runs[poll].Ranges() {
			r := report(poll, wire.RunBytes)
			r.Runs = append(r.Runs, run)
		}
	}
	for _, stripe := range slices.Sorted(maps.Keys(t.wants)) {
		w := t.wants[stripe]
		r := report(w.poll, w.Bytes())
		r.Wants = append(r.Wants, w.Want)
	}
	return append(items, t.hashRequests(ticket)...)
}

// hashRequests is the part of requests for digests and prints. A report has room for one range of digests.
func (t *ticketWindow) hashRequests(ticket uint32) (items []wire.Relayed) {
	for _, run := range t.digests.Ranges() {
		items = append(items, wire.Relayed{Message: &wire.Report{Ticket: ticket, Digests: run}})
	}
	for runs := range slices.Chunk(t.prints.Ranges(), wire.MaxRuns) {
		items = append(items, wire.Relayed{Message: &wire.Report{Ticket: ticket, Prints: runs}})
	}
	return items
}

// needEveryBlock is for wires without parity, where no symbol can stand in for another.
func (t *ticketWindow) needEveryBlock() {
	for stripe, w := range t.wants {
		w.Need = w.Blocks.Len()
		t.wants[stripe] = w
	}
}
