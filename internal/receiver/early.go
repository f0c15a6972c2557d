package receiver

import (
	"slices"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
)

// maxEarly is how many blocks that can be asked for again, and about how many runs of zeros, may wait.
const maxEarly = 1024

// leastBlockCost stands for the memory that describes a block, however short that is.
const leastBlockCost = 128

// earlyArrivals keeps what comes before the sink is open. While the disk pauses, that is whole files.
type earlyArrivals struct {
	pool   *pool
	ticket *wire.Ticket

	blocks  []wire.Block
	bytes   int
	symbols blockmap.Bitmap // of a file that has one stripe
	zeros   []blockmap.Range
}

// addBlock keeps a copy of a block if that may be needed, and reports false if there is no room.
func (e *earlyArrivals) addBlock(m *wire.Block) bool {
	oneStripe := e.ticket.OneWay && e.ticket.Layout.Stripes() == 1
	if oneStripe && (e.symbols.Has(m.Symbol) || e.symbols.Len() >= m.Blocks) {
		return true
	}
	cost := max(len(m.Data), leastBlockCost)
	if !e.ticket.OneWay && (len(e.blocks) == maxEarly || e.bytes > e.pool.budget/8) || !e.pool.takeEarly(cost) {
		return false
	}
	block := *m
	block.Data = slices.Clone(m.Data)
	e.blocks, e.bytes = append(e.blocks, block), e.bytes+cost
	e.symbols.Add(m.Symbol)
	return true
}

func (e *earlyArrivals) addZeros(runs []blockmap.Range) {
	e.zeros = append(e.zeros[:min(len(e.zeros), maxEarly)], runs...)
}

func (e *earlyArrivals) drain() (blocks []wire.Block, zeros []blockmap.Range) {
	blocks, zeros = e.blocks, e.zeros
	e.pool.early -= e.bytes
	*e = earlyArrivals{pool: e.pool, ticket: e.ticket}
	return blocks, zeros
}
