package oneway

import (
	"math"

	"github.com/coherentcast/cfdp/internal/coding/fec"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// MaxParity is where a stripe has shrunk to 23 blocks.
	MaxParity = 10
	// WantedOdds is what ForLoss aims for.
	WantedOdds = 0.9999
)

// Odds is the chance that the whole file arrives where that share of packets is lost at random, and the plan's outage
// comes once, at the worst moment.
func (p Plan) Odds(loss float64) float64 {
	l := p.Layout
	stripes := float64(l.Stripes())
	if stripes == 0 {
		return 1
	}
	rounds, lostRounds, struck := p.Rounds(), 0, 0.0
	if p.Outage > 0 {
		// It may begin within one round, and end within another.
		lostRounds = int(math.Ceil(float64(rounds)*float64(p.Outage+ticketWait)/float64(p.Spread()))) + 1
		struck = min(math.Ceil(stripes/float64(p.Segments())), stripes-1)
	}
	survive := func(count float64, blocks, lostRounds int) float64 {
		symbols := p.symbols(blocks)
		spare := symbols - blocks - (symbols*lostRounds+rounds-1)/rounds
		switch {
		case count == 0:
			return 1
		case spare < 0:
			return 0
		}
		return math.Exp(count * math.Log1p(-fec.Shortfall(blocks, spare, loss)))
	}
	return survive(1, l.Blocks(l.Stripes()-1), lostRounds) * survive(struck, l.StripeBlocks, lostRounds) *
		survive(stripes-1-struck, l.StripeBlocks, 0)
}

// WithParity returns the plan with that parity, and with the stripes that suit it.
func (p Plan) WithParity(parity float64) Plan {
	p.Parity, p.Layout.StripeBlocks = parity, StripeBlocks(parity)
	return p
}

// ForLoss returns the plan with the least parity whose odds are those wanted, and reports whether there is one.
func (p Plan) ForLoss(loss float64) (_ Plan, ok bool) {
	for rows := 0; rows <= MaxParity*(wire.MaxSymbols-rows); rows++ {
		p = p.WithParity(float64(rows) / float64(wire.MaxSymbols-rows))
		if p.Odds(loss) >= WantedOdds {
			return p, true
		}
	}
	return p, false
}

// TicketCopies is how often each of a push's tickets is sent, so that they survive as its blocks do.
// An empty file has nothing else.
func TicketCopies(loss float64) int {
	// Of the tickets that have the root, this many at least fall outside an outage.
	const leastTickets, risk = 5, 1e-6
	if loss <= 0 || loss >= 1 {
		return 1
	}
	return int(math.Ceil(math.Log(risk) / math.Log(loss) / leastTickets))
}
