package receiver

import (
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

// classicCodec has a classic wire's traits and the native wire's packets, so that the rig can speak to it.
type classicCodec struct {
	*native.Codec
	traits wire.Traits
}

func (c classicCodec) Traits() wire.Traits { return c.traits }

func classicRig(traits wire.Traits) *rig {
	g := newRig()
	g.config.Codec = classicCodec{new(native.Codec), traits}
	g.config.Classic = ClassicTimers{Listen: 100 * ms, Quiet: 20 * ms, Repeat: 30 * ms, Rounds: 2}
	return g.start()
}

// numbers is a want as the classic wires have it, with no count of symbols.
func numbers(stripe uint32, blocks ...int) wire.Want {
	return wire.Want{Stripe: stripe, Blocks: want(stripe, blocks...).Blocks}
}

func TestAnRFCClientAsksForAllAndThenForOnePacketful(t *testing.T) {
	g := classicRig(wire.RFC1235)
	expect(t, "requests while it listens", g.tickAt(100*ms-1), 0)
	expect(t, "full requests", g.tickAt(100*ms), 1)
	expectNeeds(t, &g.reports[0], runs(0, 5))
	g.hearSymbols(0, 0, 2)
	expect(t, "requests before the silence", g.tickAt(120*ms-1), 0)
	expect(t, "partial requests", g.tickAt(120*ms), 1)
	expectNeeds(t, &g.reports[0], nil, numbers(0, 1, 3), numbers(1, 0, 1, 2, 3), numbers(2, 0, 1))
	expect(t, "early repeats", g.tickAt(150*ms-1), 0)
	expect(t, "repeats", g.tickAt(150*ms), 1)
}

func TestACFTPRecipientAsksForAllThatIsMissingUntilItsRoundsAreUsed(t *testing.T) {
	g := classicRig(wire.CFTP)
	g.hearSymbols(0, 0)
	expect(t, "packets for 19 blocks", g.tickAt(20*ms), 3)
	g.hearSymbols(0, 1, 2, 3)
	expect(t, "packets for 16", g.tickAt(40*ms), 2)
	g.hearSymbols(1, 0)
	expect(t, "packets in a third round", g.tickAt(60*ms), 0)
	if g.err == nil || !strings.Contains(g.err.Error(), "after 2 rounds") {
		t.Errorf("it ended with %v", g.err)
	}
}

func TestAnotherTicketEndsACFTPRoundAtOnce(t *testing.T) {
	g := classicRig(wire.CFTP)
	g.hearBlocks(0, 19)
	other := g.symbol(0, 0)
	other.Ticket = 9
	g.hear(other)
	expect(t, "requests", g.tickAt(0), 1)
	expectNeeds(t, &g.reports[0], nil, numbers(4, 3))
}
