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

func newGathering() *gathering {
	return &gathering{wants: map[uint32]datedWant{}, runs: map[asOf]*blockmap.Set{}}
}

func (g *gathering) take(now time.Time, from netip.Addr, r *wire.Report) {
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

// measurements returns the reports that the sender steers by, each with our delay added to its own.
func (g *gathering) measurements(now time.Time) (items []wire.Relayed) {
	if g.worst != nil {
		g.samples = append(g.samples, *g.worst)
	}
	kept := map[wire.ReceiverID]int{}
	for _, s := range slices.Backward(g.samples) {
		kept[s.report.Receiver]++
		if kept[s.report.Receiver] <= samplesKept {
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
	report := func(poll asOf, bytes int) *wire.Report {
		if r := filling[poll]; r == nil || room[poll] < bytes || len(r.Runs) == wire.MaxRuns {
			filling[poll] = &wire.Report{Ticket: ticket, Polled: poll >= 0, Prompt: poll >= 0, Poll: uint32(max(poll, 0))}
			room[poll], items = wire.MaxListBytes, append(items, wire.Relayed{Message: filling[poll]})
		}
		room[poll] -= bytes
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

// needEveryBlock is for wires without parity, where no symbol can stand in for another.
func (g *gathering) needEveryBlock() {
	for stripe, w := range g.wants {
		w.Need = w.Blocks.Len()
		g.wants[stripe] = w
	}
}
