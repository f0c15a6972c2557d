package receiver

import (
	"testing"

	"github.com/coherentcast/cfdp/internal/coding/fec"
	"github.com/coherentcast/cfdp/internal/wire"
)

func TestParityIsStoredInTheSlotsOfMissingBlocks(t *testing.T) {
	g := newRig().start()
	g.hearSymbols(0, 0, 4, 0, 3)
	// The parity took the last slot, so the block of that slot took the one before.
	expect(t, "displaced", g.transfer().assembler.stripes[0].displaced,
		[]fec.Displaced{{Slot: 3, Symbol: 4}, {Slot: 2, Symbol: 3}})
	expect(t, "progress", g.transfer().Progress(), 3*16)
	g.hearSymbols(0, 5)
	expectRuns(t, "writes", g.writes, 0, 64)
	expect(t, "the chunk", g.disk[:64], g.content[:64])
}

func TestAStripeThatIsEnteredAtItsParityIsAskedForWhole(t *testing.T) {
	g := newRig().start()
	g.hearSymbols(1, 4)
	g.hearSymbols(3, 4, 0)
	expectNeeds(t, g.poll(wire.Poll{}), runs(0, 3, 4, 5), want(3, 1, 2))
}

func TestAnotherShapeReplacesAStripeOnlyIfLittleOfThatIsHere(t *testing.T) {
	g := newRig().start()
	g.hearSymbols(0, 0)
	g.hearSymbols(1, 0, 1)
	for stripe, replaced := range []bool{true, false} {
		g.hear(&wire.Block{Stripe: uint32(stripe), Blocks: 2, Packed: true, Data: make([]byte, 16)})
		expect(t, "packed", g.transfer().assembler.stripes[uint32(stripe)].packed, replaced)
	}
}

func TestBlocksOfStripesInTheSinkAreWrittenWithTheirNeighbours(t *testing.T) {
	g := newRig()
	g.ticket.OneWay = true
	g.start().hearSymbols(0, 0, 1, 2)
	g.hearSymbols(1, 0)
	expectRuns(t, "writes while the buffer has room", g.writes)
	g.hearSymbols(1, 1)
	expectRuns(t, "writes", g.writes, 0, 48, 64, 80)
}

func TestWhileTheDiskIsBehindWholeStripesAreDropped(t *testing.T) {
	g := newRig()
	g.config.Memory = 2 * 64
	g.start().stalled = true
	g.hearBlocks(0, 8)
	g.hearSymbols(2, 0, 1)
	g.stalled = false
	g.work()
	g.hearSymbols(2, 2, 3) // there is room again
	g.hearSymbols(3, 0)
	expect(t, "drops", g.receiver.HostDrops(), 4)
	expectNeeds(t, g.poll(wire.Poll{}), runs(2, 3, 4, 5), want(3, 1, 2, 3))
}

func TestStoppingGivesAllMemoryBackAndLeavesTheProgress(t *testing.T) {
	g := newRig()
	g.config.Memory = 2 * 64 // for one unfinished stripe, so the other is in the sink
	transfer := g.start().transfer()
	g.hearSymbols(0, 0, 1)
	g.hearSymbols(1, 0)
	pool := &g.receiver.local.pool
	expect(t, "lent, open and unfinished", []int{pool.lent, pool.open, pool.unfinished}, []int{128, 64, 2})
	g.receiver.Stop(g.now, ErrStalled)
	g.work()
	expect(t, "the same afterwards", []int{pool.lent, pool.open, pool.unfinished}, []int{0, 0, 0})
	expect(t, "progress", transfer.Progress(), 3*16)
}
