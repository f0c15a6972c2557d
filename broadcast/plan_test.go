package broadcast

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
)

// planOf returns a plan that was loaded from the aggregator at the start of the test.
func planOf(runs []blockmap.Range, repairs ...wire.Want) *plan {
	p := &plan{load: true}
	p.collect(at(0))
	p.adopt(nakagg.Plan{Runs: runs, Repairs: repairs})
	return p
}

func sendWhole(p *plan) uint32 {
	stripe, _ := p.takeWhole()
	p.record(sentWhole(stripe), time.Second)
	return stripe
}

// sendRepair answers the first repair with two parity rows.
func sendRepair(p *plan) {
	w, _ := p.takeRepair(wire.MaxSymbols)
	p.record(sentParity(w.Stripe, 2), time.Second)
}

func TestCollect(t *testing.T) {
	lacks := []wire.Want{want(7, 2, 1, 2)}
	for _, c := range []struct {
		name   string
		before func(p *plan) // on a plan of stripes 0 to 3 and repairs of 7 and 9
		at     time.Duration
		change *nakagg.Change
	}{
		{"nothing has happened", func(*plan) {}, ms, nil},
		{"progress waits", func(p *plan) { sendWhole(p) }, progressWindow - 1, nil},
		{
			"for its window", func(p *plan) { sendWhole(p); sendRepair(p) }, progressWindow,
			&nakagg.Change{SentWhole: runs(0, 1), Repaired: runs(7, 8), From: 8},
		},
		{
			"runs are joined, and wants are passed on",
			func(p *plan) { p.request(runs(10, 12), lacks, 0); p.request(runs(11, 14), lacks, 0) }, ms,
			&nakagg.Change{Runs: runs(10, 14), Wants: slices.Concat(lacks, lacks)},
		},
		{"a repair in flight answers a want", func(p *plan) { sendRepair(p); p.request(nil, lacks, 0) }, ms, nil},
		{
			"unless the receiver saw it go by", func(p *plan) { sendRepair(p); p.request(nil, lacks, 1) }, ms,
			&nakagg.Change{Wants: lacks, Repaired: runs(7, 8), From: 8},
		},
		{
			"a run loses the stripes that its receiver had not seen",
			func(p *plan) { sendWhole(p); sendWhole(p); p.request(runs(0, 3), nil, 1) }, ms,
			&nakagg.Change{Runs: runs(0, 1, 2, 3), SentWhole: runs(0, 2)},
		},
		{
			"what a repair during the last merge left over goes back in",
			func(p *plan) {
				p.request(nil, lacks, 0)
				p.collect(at(0))
				sendRepair(p)
				p.adopt(nakagg.Plan{Repairs: []wire.Want{want(7, 3, 1, 2, 3)}})
			},
			progressWindow, &nakagg.Change{Wants: []wire.Want{want(7, 1, 1, 2, 3)}, Repaired: runs(7, 8), From: 8},
		},
		{"more repairs are fetched at once", func(p *plan) { p.more = true }, ms, &nakagg.Change{}},
		{"and so is a stored plan", func(p *plan) { p.load = true }, ms, &nakagg.Change{Load: true}},
		{
			"an abandoned plan counts as sent", func(p *plan) { p.abandon(blockmap.Range{End: 20}) }, progressWindow,
			&nakagg.Change{SentWhole: runs(0, 20)},
		},
	} {
		p := planOf(runs(0, 4), want(7, 2, 1, 2), want(9, 1, 5))
		c.before(p)
		got, ok := p.collect(at(c.at))
		// Compared as text, in which an empty list equals a nil one.
		if ok != (c.change != nil) || ok && fmt.Sprint(got) != fmt.Sprint(*c.change) {
			t.Errorf("%s: got %+v, %t; want %+v", c.name, got, ok, c.change)
		}
		if p.merging != ok || p.waiting() > 0 || p.load || ok && p.sentWhole.Len()+p.repaired.Len() > 0 {
			t.Errorf("%s: something is left to be told twice: %+v", c.name, p)
		}
	}
}

func TestAdopt(t *testing.T) {
	merged := func() nakagg.Plan {
		return nakagg.Plan{Runs: runs(0, 6), Repairs: []wire.Want{want(1, 1, 0), want(7, 3, 1, 2, 3)}, More: true}
	}
	for _, c := range []struct {
		name      string
		asked     []blockmap.Range
		meanwhile func(p *plan) // on a plan of stripes 1 to 3 and a repair of 7, after stripe 0 was sent
		runs      []blockmap.Range
		repairs   []wire.Want
	}{
		{"the merged plan replaces the old", runs(0, 6), func(*plan) {}, runs(0, 6), merged().Repairs},
		{"but not its runs, if none was asked for", nil, func(*plan) {}, runs(1, 4), merged().Repairs},
		{
			"a stripe sent meanwhile is taken off both",
			runs(0, 6), func(p *plan) { sendWhole(p) }, runs(0, 1, 2, 6), merged().Repairs[1:],
		},
		{
			"and so is parity", runs(0, 6), func(p *plan) { sendRepair(p) },
			runs(0, 6), []wire.Want{want(1, 1, 0), want(7, 1, 1, 2, 3)},
		},
		{"an abandoned plan stays empty", runs(0, 6), func(p *plan) { p.abandon(blockmap.Range{End: 20}) }, nil, nil},
	} {
		p := planOf(runs(0, 4), want(7, 2, 1, 2))
		sendWhole(p)
		p.request(c.asked, merged().Repairs, 1)
		p.collect(at(ms))
		c.meanwhile(p)
		p.adopt(merged())
		if !slices.Equal(p.runs.Ranges(), c.runs) || !slices.Equal(p.repairs, c.repairs) {
			t.Errorf("%s: got %v and %v; want %v and %v", c.name, p.runs.Ranges(), p.repairs, c.runs, c.repairs)
		}
		if p.merging || p.more != (c.repairs != nil) {
			t.Errorf("%s: merging %t, more %t", c.name, p.merging, p.more)
		}
	}
}

func TestDue(t *testing.T) {
	const now = 3 * ms
	ask := func(p *plan) { p.request(runs(8, 9), nil, 0) }
	for _, c := range []struct {
		name    string
		stripes uint64 // in the plan
		before  func(p *plan)
		due     time.Duration
	}{
		{"nothing to tell", 2, func(*plan) {}, now + loop.Never},
		{"progress", 2, func(p *plan) { sendWhole(p) }, progressWindow},
		{"a request, with work in hand", 2, ask, mergeWindow},
		{"a request, with little", 1, ask, now},
		{"the sender's own request", 2, func(p *plan) { ask(p); p.urgent = true }, now},
		{"more repairs to fetch", 2, func(p *plan) { p.more = true }, now},
		{"one merge at a time", 1, func(p *plan) { ask(p); p.collect(at(0)); ask(p) }, now + loop.Never},
	} {
		p := planOf(runs(0, c.stripes))
		c.before(p)
		if got := p.due(at(now)).Sub(at(0)); got != c.due {
			t.Errorf("%s: due at %v, want %v", c.name, got, c.due)
		}
	}
}

func TestWholeStripesGoOnBeforeTheyGoBack(t *testing.T) {
	p := planOf(runs(2, 5))
	order := []uint32{sendWhole(p)}
	p.request(runs(0, 1), nil, 1)
	p.collect(at(ms))
	p.adopt(nakagg.Plan{Runs: runs(0, 1, 3, 5)})
	order = append(order, sendWhole(p), sendWhole(p), sendWhole(p))
	if !slices.Equal(order, []uint32{2, 3, 4, 0}) || p.hasWork() {
		t.Errorf("sent %v, and %v is left", order, p.runs.Ranges())
	}
}

func TestSmallRepairsOvertakeALargeOneOnlySoOften(t *testing.T) {
	repairs := []wire.Want{want(0, 3, 1, 2, 3)}
	for stripe := range uint32(2 * maxOvertaken) {
		repairs = append(repairs, want(stripe+1, 1, 0))
	}
	p := planOf(nil, repairs...)
	for i := range uint32(maxOvertaken + 1) {
		if got, _ := p.takeRepair(2); got.Stripe != (i+1)%(maxOvertaken+1) {
			t.Fatalf("repair %d is of stripe %d", i, got.Stripe)
		}
	}
}

func TestWaitingRequestsAreBounded(t *testing.T) {
	var p plan
	for range maxAsked + 1 {
		p.request(runs(0, 1), nil, 0)
	}
	if p.waiting() != maxAsked {
		t.Errorf("%d requests wait, want %d", p.waiting(), maxAsked)
	}
}
