package broadcast

import (
	"math"

	"github.com/coherentcast/cfdp/internal/coding/fec"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file decides on parity that nobody has asked for yet.

const (
	// sureTakers: a row goes out with its stripe if at least this many receivers are expected to need it.
	// Such a row is as good as never wasted, and it spares them all a NAK.
	sureTakers = 12
	// tailRisk is the accepted chance that insurance leaves somebody in need of one more round trip.
	tailRisk = 0.1
	// noticeableLoss is the least loss worth insuring against.
	noticeableLoss = 0.0005
)

// budgetRows is the parity that a budget buys for a stripe. A short stripe gets more than its share,
// since chance strays further among few packets, and one failed stripe fails the file.
func budgetRows(blocks, fullBlocks int, share float64) int {
	full := math.Floor(share*float64(fullBlocks) + 1e-9)
	if share > 0 {
		full = max(full, 1)
	}
	return min(int(math.Ceil(full*math.Sqrt(float64(blocks)/float64(fullBlocks)))), wire.MaxSymbols-blocks)
}

// Odds is the chance that a one-way receiver which loses each packet independently gets the whole file.
// The parity and the loss are shares: 0.2 is 20%.
func Odds(size int64, blockSize int, parity, loss float64, passes int) float64 {
	layout := wire.Layout{Size: size, BlockSize: blockSize, StripeBlocks: StripeBlocks(true, parity)}
	stripes := layout.Stripes()
	if stripes == 0 {
		return 1
	}
	survives := func(blocks int) float64 {
		rows := budgetRows(blocks, layout.StripeBlocks, parity)
		return math.Log1p(-fec.Shortfall(blocks, rows, math.Pow(loss, float64(passes))))
	}
	logOdds := survives(layout.Blocks(stripes - 1))
	if stripes > 1 {
		logOdds += float64(stripes-1) * survives(layout.StripeBlocks)
	}
	return math.Exp(logOdds)
}

// rowsAhead is the parity that goes out with a whole stripe.
func (t *Transfer) rowsAhead(blocks int) int {
	rows := budgetRows(blocks, t.layout.StripeBlocks, t.options.Parity)
	if audience := t.panel.audience(); audience > sureTakers {
		rows = max(rows, fec.RowsFor(blocks, t.panel.randomLoss, sureTakers/float64(audience), (wire.MaxSymbols-blocks)/2))
	}
	return rows
}

// insure spends a lane that would otherwise wait for reports on parity for the stripes whose fate is not yet known.
// On a long path that is what saves the last round trips.
func (t *Transfer) insure() (sending, bool) {
	log, s := &t.plan.log, &t.service
	if t.panel.randomLoss < noticeableLoss || t.Passing() || t.plan.more {
		return sending{}, false
	}
	confirmed := t.panel.confirmed(log.begun())
	open := float64(len(log.since(confirmed)))
	s.insured = max(s.insured, confirmed, log.first)
	for _, sent := range log.since(s.insured) {
		s.insured++
		if sent.insurance || sent.size == 0 || log.latest[sent.stripe] >= s.insured {
			continue
		}
		// Of a repair, only the neediest receivers need every row.
		exposed, carried, spare := min(t.panel.audience(), 2), sent.rows+sent.blocks.Len(), 0
		if sent.whole {
			exposed, carried, spare = t.panel.audience(), sent.blocks.Len(), sent.rows
		}
		risk := tailRisk / (float64(exposed) * open)
		if rows := fec.RowsFor(carried, t.panel.randomLoss, risk, spare+t.freshRows(sent.stripe)/2) - spare; rows > 0 {
			return sending{stripe: sent.stripe, rows: rows, packed: sent.packed, insurance: true}, true
		}
	}
	return sending{}, false
}
