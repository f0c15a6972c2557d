package broadcast

import (
	"cmp"
	"math"
	"time"

	"github.com/coherentcast/cfdp/internal/coding/fec"
	"github.com/coherentcast/cfdp/internal/oneway"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file keeps count of parity rows, and decides on parity that nobody has asked for yet.

const (
	// sureTakers: a row goes out with its stripe if at least this many receivers are expected to need it.
	// Such a row is as good as never wasted, and it spares them all a NAK.
	sureTakers = 12
	// Tail parity may leave somebody in need of one more round trip with a chance of mostTailRisk. On a long path the
	// chance is smaller, so that this costs tailRiskTime on average.
	mostTailRisk = 0.1
	tailRiskTime = 5 * time.Millisecond
	// noticeableLoss is the least loss worth sending tail parity for.
	noticeableLoss = 0.0005
)

// rowCount is how many parity rows a stripe has, packed or not.
func rowCount(layout wire.Layout, stripe uint32) int {
	return wire.MaxSymbols - layout.Blocks(stripe)
}

// rowLedger is how far each stripe has gone through its parity rows. A row is of no use to a receiver that holds it.
type rowLedger []rowUse

type rowUse struct {
	next uint8
	used uint8 // since the stripe was last sent whole; a receiver may hold any of these
}

func (l *rowLedger) of(stripe uint32) *rowUse {
	if lack := int(stripe) + 1 - len(*l); lack > 0 {
		*l = append(*l, make([]rowUse, lack)...)
	}
	return &(*l)[stripe]
}

// fresh is how many of a stripe's rows no receiver holds. One-way passes never ask.
func (l *rowLedger) fresh(layout wire.Layout, stripe uint32) int {
	return rowCount(layout, stripe) - int(l.of(stripe).used)
}

// take uses up a visit's rows, and returns the first.
func (l *rowLedger) take(layout wire.Layout, v visit) (first int) {
	use := l.of(v.stripe)
	if v.whole {
		use.used = 0
	}
	first = int(use.next)
	use.next = uint8((first + v.rows) % rowCount(layout, v.stripe))
	use.used += uint8(v.rows)
	return first
}

// Odds is the chance that a one-way receiver which loses each packet independently gets the whole file.
// The parity and the loss are shares: 0.2 is 20%.
func Odds(size int64, blockSize int, parity, loss float64, passes int) float64 {
	plan := oneway.Plan{Layout: wire.Layout{Size: size, BlockSize: blockSize}}.WithParity(parity)
	return plan.Odds(math.Pow(loss, float64(passes)))
}

// rowsAhead is the parity that goes out with a whole stripe.
func (p *picker) rowsAhead(blocks int) int {
	rows := oneway.Rows(blocks, p.source.layout.StripeBlocks, p.parity)
	takers := min(cmp.Or(p.pilots.askers, sureTakers), sureTakers)
	if audience := float64(p.pilots.audience()); audience > takers {
		risk, most := takers/audience, (wire.MaxSymbols-blocks)/2
		rows = max(rows, fec.RowsFor(blocks, p.pilots.randomLoss, risk, most))
	}
	return rows
}

// tailParity sends extra parity for unreported stripes while the link is idle.
// On a long path that is what saves the last round trips.
func (p *picker) tailParity() (visit, bool) {
	log, loss := &p.plan.log, p.pilots.randomLoss
	if loss < noticeableLoss || p.passing() || p.plan.more || p.plan.hasWork() {
		return visit{}, false
	}
	confirmed := p.settled(p.pilots.confirmed(log.count()))
	unreported := float64(len(log.since(confirmed)))
	tailRisk := min(float64(tailRiskTime)/float64(p.pilots.roundTrip), mostTailRisk)
	p.tailChecked = max(p.tailChecked, confirmed, log.first)
	for _, sent := range log.since(p.tailChecked) {
		p.tailChecked++
		// On a thin way back, a repair may have served only those who got a request through.
		doubted := sent.whole && p.pilots.doubt > 0
		superseded := log.latest[sent.stripe] >= p.tailChecked && !doubted
		if sent.tail || sent.size == 0 || superseded {
			continue
		}
		// Of a repair, only the neediest receivers need every row.
		exposed, carried, spare := min(p.pilots.audience(), 2), sent.rows+sent.blocks.Len(), 0
		if sent.whole {
			exposed, carried, spare = p.pilots.audience(), sent.blocks.Len(), sent.rows
		}
		if doubted {
			spare = int(p.rows.of(sent.stripe).used)
		}
		risk := tailRisk / (float64(exposed) * unreported)
		most := wire.BandWidth
		if !sent.layer {
			most = spare + p.rows.fresh(p.source.layout, sent.stripe)/2
		}
		if rows := fec.RowsFor(carried, loss, risk, most) - spare; rows > 0 {
			if !p.source.ready(sent.stripe) {
				p.tailChecked--
				break
			}
			return visit{stripe: sent.stripe, rows: rows, packed: sent.packed, tail: true, layer: sent.layer}, true
		}
	}
	return visit{}, false
}
