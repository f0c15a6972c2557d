package broadcast

import (
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
)

// picker decides which stripe a transfer visits next, and which blocks and how much parity it sends of it.
// It also makes the sender's own passes, which it asks the plan for as a receiver would.
type picker struct {
	source   *source
	plan     *plan
	pilots   *pilotSet
	bands    *bandKeeper
	hashes   *hashSender
	schedule *schedule // instead of the plan, where nobody can ask
	traits   wire.Traits
	parity   float64 // to send with each pass, as a share of the blocks

	passes    int    // own passes that have yet to end
	endsPass  bool   // the current visit is the last of one
	requested uint32 // the stripe up to which a stream's pass has been asked for
	passed    int64  // bytes of content in stripes that were sent whole

	rows        rowLedger
	repairLead  int // how many packets repairs have had more than whole stripes, while both had work
	tailChecked int // the log's position up to which tailParity has looked
}

func (p *picker) oneWay() bool {
	return p.schedule != nil
}

// requestPass asks for the whole file, as of that many visits from now.
func (p *picker) requestPass(after int) {
	p.plan.request([]blockmap.Range{p.source.layout.All()}, nil, p.plan.log.count()+after)
	p.plan.urgent = true
}

// followStream drops from the plan what has left a stream's backlog, and adds what has come to the pass.
func (p *picker) followStream() {
	first, end := p.source.first, p.source.end
	p.plan.runs.Remove(blockmap.Range{End: uint64(first)})
	if p.source.isStream() && !p.oneWay() && p.passes > 0 && end > p.requested {
		p.plan.request([]blockmap.Range{{First: uint64(p.requested), End: uint64(end)}}, nil, p.plan.log.count())
		p.requested = end
	}
}

// next chooses the next visit. It has the sender load the stripe, since what to send depends on the stripe's shape.
func (p *picker) next(sender *stripeSender) (visit, bool) {
	if p.oneWay() {
		return p.nextScheduled(sender)
	}
	if want, ok := p.takeRepair(); ok {
		return sender.loadRepair(p.repair(want))
	}
	if v, ok := p.nextWhole(sender); ok {
		return v, true
	}
	if tail, ok := p.tailParity(); ok {
		return sender.loadRepair(tail)
	}
	return visit{}, false
}

func (p *picker) nextWhole(sender *stripeSender) (visit, bool) {
	stripe, ok := p.plan.takeWhole()
	if !ok {
		return visit{}, false
	}
	return p.whole(stripe, sender), true
}

// nextRepair is for a caller that shares the lane between repairs and whole stripes by itself.
func (p *picker) nextRepair(sender *stripeSender) (visit, bool) {
	want, ok := p.plan.takeRepair(wire.MaxSymbols)
	if !ok {
		return visit{}, false
	}
	return sender.loadRepair(p.repair(want))
}

// takeRepair lets repairs go first, but take at most half the lane, so that endless NAKs starve nobody.
func (p *picker) takeRepair() (wire.Want, bool) {
	stripeBlocks := p.source.layout.StripeBlocks
	if p.repairLead >= stripeBlocks && p.plan.runs.Len() > 0 {
		return wire.Want{}, false
	}
	small := stripeBlocks / 2
	if !p.traits.HasPolls() {
		small = wire.MaxSymbols // in order, as clients that are not polled expect
	}
	want, ok := p.plan.takeRepair(small)
	if ok {
		p.repairLead = min(p.repairLead+want.Need, 2*stripeBlocks)
	}
	return want, ok
}

// repair chooses between parity and the blocks themselves. Parity costs the greatest need, blocks cost the union;
// but blocks need no decoding, and never run out.
func (p *picker) repair(w wire.Want) visit {
	if p.source.isLayer(w.Stripe) {
		return visit{stripe: w.Stripe, rows: w.Need, layer: true}
	}
	layout := p.source.layout
	alike := w.Blocks.Len() <= w.Need+w.Need/16
	// A small want that matches its union may still stand for receivers that kept quiet, and lost other blocks.
	alone := p.pilots.count() <= 1 || 2*w.Need > layout.Blocks(w.Stripe)
	if alike && alone || !p.traits.HasParity() || w.Need > p.rows.fresh(layout, w.Stripe) {
		return visit{stripe: w.Stripe, blocks: w.Blocks, packed: w.Packed}
	}
	return visit{stripe: w.Stripe, rows: w.Need, packed: w.Packed}
}

// whole returns the visit that sends all of a stripe. For a stripe of zeros it is empty.
func (p *picker) whole(stripe uint32, sender *stripeSender) visit {
	layout := p.source.layout
	p.repairLead = max(p.repairLead-layout.StripeBlocks, 0)
	v := visit{stripe: stripe, whole: true}
	v.size, v.packed = sender.loadWhole(stripe)
	if v.size > 0 {
		v.blocks, v.rows = blockmap.Span(0, v.size), min(p.rowsAhead(v.size), rowCount(layout, stripe))
	}
	p.endsPass = p.passes > 0 && stripe == layout.Stripes()-1
	if p.endsPass && p.passes > 1 {
		p.requestPass(1) // dated after this stripe, so that sending it now does not count against the next pass
	}
	return v
}

// record notes that a visit begins, and returns the parity row that it starts at.
func (p *picker) record(now time.Time, v visit) (firstRow int) {
	p.log(now, v)
	return p.takeRows(v)
}

// open is record for a visit that others will overtake. It is logged by close.
func (p *picker) open(v visit) (firstRow int) {
	p.plan.log.open(v)
	return p.takeRows(v)
}

func (p *picker) takeRows(v visit) (first int) {
	if v.layer {
		return p.bands.takeRows(v.stripe, v.rows)
	}
	return p.rows.take(p.source.layout, v)
}

func (p *picker) close(now time.Time, v visit) {
	p.plan.log.close(v)
	p.log(now, v)
}

func (p *picker) log(now time.Time, v visit) {
	if v.whole {
		p.passed += int64(p.source.layout.ChunkLen(v.stripe))
	}
	if !p.oneWay() {
		v.at = now
		p.plan.record(v, p.pilots.answerTime())
	}
}

// endVisit counts the pass that a visit has ended, if any, and reports whether another pass follows that.
func (p *picker) endVisit() (nextPass bool) {
	if !p.endsPass {
		return false
	}
	p.endsPass, p.passes = false, max(p.passes-1, 0)
	return p.passes > 0
}

// lastVisit reports whether nothing is planned after the current visit.
func (p *picker) lastVisit() bool {
	lastPass := p.passes == 0 || p.passes == 1 && p.endsPass
	return lastPass && !p.plan.hasWork() && !p.plan.more
}

// passing reports whether there are own passes still to make.
func (p *picker) passing() bool {
	return p.passes > 0 && p.source.err == nil
}

// listPlanned tells a poll which stripes will be sent whole, so that receivers do not ask for them.
func (p *picker) listPlanned(poll *wire.Poll) {
	planned := p.plan.runs.Ranges()
	poll.Crowded = len(planned) > wire.MaxPlanned
	poll.Planned = append(poll.Planned, planned[:min(len(planned), wire.MaxPlanned)]...)
	switch {
	case !p.passing():
	case p.source.isStream() && !poll.Crowded:
		// What has just come is on its way through the aggregator.
		from, _ := p.source.file.Unread()
		coming := blockmap.Range{First: uint64(from), End: uint64(max(p.source.end, from))}
		poll.Planned = append(poll.Planned[:min(len(poll.Planned), wire.MaxPlanned-1)], coming)
	case len(planned) == 0 && len(poll.Open) == 0:
		poll.Planned = append(poll.Planned, p.source.layout.All()) // the pass is on its way through the aggregator
	}
}
