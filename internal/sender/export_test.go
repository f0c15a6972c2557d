package sender

import "github.com/coherentcast/cfdp/internal/wire"

// The simulator imports this package, so the tests that use it are outside, and look in through these.

const (
	LingerForTheUnheard = lingerForTheUnheard
	MaxReceipts         = maxReceipts
)

func (p *Push) Turns() int {
	return p.turns
}

// Peers returns the receivers that the push knows.
func (p *Push) Peers() (ids []wire.ReceiverID) {
	for id := range p.transfer.peers.byID {
		ids = append(ids, id)
	}
	return ids
}

// Kept counts the transfers in each place that keeps them.
func (e *Engine) Kept() [3]int {
	return [3]int{len(e.transfers.all), len(e.transfers.byTicket), len(e.transfers.budget.tables)}
}
