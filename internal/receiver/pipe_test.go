package receiver

import (
	"testing"

	"github.com/coherentcast/cfdp/internal/wire"
)

func TestTheWindowMovesOnlyPastChunksThatAreVerified(t *testing.T) {
	g := newRig()
	g.opened.Window = 2 * 64
	expectNeeds(t, g.start().poll(wire.Poll{}), runs(0, 2))
	g.hearBlocks(0, 12)
	expect(t, "progress", g.transfer().Progress(), 2*64)
	g.hear(&wire.Digests{First: 1, Hashes: g.hashes[1:]})
	expect(t, "passed on without the first hash", g.emitted, nil)
	g.hear(&wire.Digests{Hashes: g.hashes[:1]})
	expect(t, "passed on with it", g.emitted, g.content[:2*64])
	expect(t, "the end of the window", g.transfer().pipe.reach().End, 4)
	g.hearBlocks(8, 16)
	g.hearBlocks(16, 20)
	expect(t, "passed on in the end", g.emitted, g.content)
	g.checkDelivered(t)
}

func TestOfAnOpenStreamOnlyChunksThatExistAreAskedFor(t *testing.T) {
	p := pipeWindow{ticket: &wire.Ticket{Layout: fiveByFour, Open: true}}
	p.noteExtent(3)
	p.noteExtent(2)
	expect(t, "the end of what can be taken", p.reach().End, 5)
	expect(t, "the end of what can be asked for", p.askable().End, 3)
}
