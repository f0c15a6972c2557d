package receiver

import (
	"testing"

	"github.com/coherentcast/cfdp/internal/coding/digest"
	"github.com/coherentcast/cfdp/internal/wire"
)

// holding returns five chunks, of which the first n are held. Chunk i has the hash {i+1}.
func holding(n uint32) *chunks {
	layout := fiveByFour
	c := &chunks{layout: &layout}
	for chunk := range n {
		c.assembled(chunk, 0)
		c.store(chunk, wire.Hash{byte(chunk + 1)})
	}
	return c
}

func TestAPackedChunkCountsAsAllOfItsBlocks(t *testing.T) {
	c := holding(4)
	c.beginPartial(4)
	c.addSymbols(2)
	expect(t, "lacking", c.lacking(), true)
	expect(t, "progress", c.progress(), 4*64+2*16)
	c.assembled(4, 2)
	expect(t, "lacking, and all held", []bool{c.lacking(), c.allHeld()}, []bool{false, false})
	expect(t, "progress once assembled", c.progress(), 5*64)
}

func TestAChunkIsRejectedWhetherItsHashComesBeforeOrAfterIt(t *testing.T) {
	c := holding(2)
	c.learnHashes(0, []wire.Hash{{1}, {9}, {9}}, 0)
	c.assembled(2, 0)
	expect(t, "kept", c.store(2, wire.Hash{3}), false)
	expectRuns(t, "held", c.held.Ranges(), 0, 1)
	expectRuns(t, "begun", c.begun.Ranges(), 0, 1)
	expect(t, "progress", c.progress(), 64)
	expect(t, "failures", c.failures, 2)
}

func TestHashesChangeNothingThatIsSettledOrPastTheEnd(t *testing.T) {
	c := holding(2)
	c.learnHashes(0, []wire.Hash{{1}, {2}}, 0)
	c.learnHashes(0, []wire.Hash{{9}, {9}}, 1)
	expectRuns(t, "held", c.held.Ranges(), 0, 1)
	expect(t, "taken past the end", c.learnHashes(4, []wire.Hash{{5}, {6}}, 0), false)
	expectRuns(t, "known", c.known.Ranges(), 0, 2)
}

func TestTheFloorIsTheFirstChunkThatIsNotBothHeldAndKnown(t *testing.T) {
	c := holding(3)
	c.learnHashes(1, []wire.Hash{{2}}, 0)
	expect(t, "without the first hash", c.floor(), 0)
	c.learnHashes(0, []wire.Hash{{1}}, 0)
	expect(t, "with two hashes", c.floor(), 2)
	c.learnHashes(2, []wire.Hash{{3}, {4}}, 0)
	expect(t, "with four", c.floor(), 3)
}

func TestIfEveryChunkMatchesAndTheRootDoesNotTheHashesAreDoubted(t *testing.T) {
	c := holding(5)
	c.learnHashes(0, []wire.Hash{{1}, {2}, {3}, {4}, {5}}, 0)
	expect(t, "proved", c.prove(wire.Hash{1}), false)
	c.noteRootMismatch(2)
	expectRuns(t, "known", c.known.Ranges(), 0, 2)
	expect(t, "proved by the right root", c.prove(c.hashes.Root(fiveByFour)), true)
}

func TestZerosAreCheckedAgainstTheHashesThatAreKnown(t *testing.T) {
	c := holding(0)
	c.learnHashes(2, []wire.Hash{{9}}, 0)
	c.beginRun(fiveByFour.All())
	c.storeZeros(fiveByFour.All(), new(digest.Hasher))
	expectRuns(t, "held", c.held.Ranges(), 0, 2, 3, 5)
}

func TestAStreamsEndForgetsWhatIsNotAFullChunk(t *testing.T) {
	c := holding(4)
	c.layout.Size = 2*64 + 1
	c.truncate()
	expectRuns(t, "held", c.held.Ranges(), 0, 2)
	expectRuns(t, "begun", c.begun.Ranges(), 0, 2)
}
