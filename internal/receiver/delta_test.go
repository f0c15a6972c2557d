package receiver

import (
	"slices"
	"testing"

	"github.com/coherentcast/cfdp/internal/coding/digest"
	"github.com/coherentcast/cfdp/internal/wire"
)

// updating has an older version in which the given blocks differ, and has been told the hashes.
func updating(changed ...int) *rig {
	g := newRig()
	g.basis, g.opened = slices.Clone(g.content), Opened{Basis: true, MaybeIdentical: true}
	for _, block := range changed {
		g.basis[block*16]++
	}
	g.start().hear(&wire.Digests{Hashes: g.hashes})
	return g
}

func (g *rig) hearPrints(stripe uint32) {
	g.hear(&wire.Prints{Stripe: stripe, Prints: digest.Prints(nil, g.content[stripe*64:][:64], 16)})
}

func TestAnIdenticalDestinationIsKeptAndNothingIsWritten(t *testing.T) {
	g := updating()
	expect(t, "hashes asked for", g.reports[0].Digests, fiveByFour.All())
	expectNeeds(t, &g.reports[0], nil)
	expect(t, "kept, and committed", []bool{g.kept, g.committed}, []bool{true, false})
	expectRuns(t, "writes", g.writes)
}

func TestOnlyChangedBlocksAreAskedForUnlessMostOfAChunkHasChanged(t *testing.T) {
	g := updating(5, 12, 13, 14)
	report := g.poll(wire.Poll{})
	expectNeeds(t, report, nil)
	expectRuns(t, "prints asked for", report.Prints, 1, 2, 3, 4)
	g.hearPrints(1)
	g.hearPrints(3)
	expectNeeds(t, g.poll(wire.Poll{}), runs(3, 4), want(1, 1))
	g.hearSymbols(1, 1)
	g.hearBlocks(12, 16)
	g.checkDelivered(t)
}

func TestParityThatPassesDuringTheScanSavesAsking(t *testing.T) {
	g := updating(5)
	g.hearSymbols(1, 4)
	expectNeeds(t, g.poll(wire.Poll{}), nil)
	g.hearPrints(1)
	g.checkDelivered(t)
}
