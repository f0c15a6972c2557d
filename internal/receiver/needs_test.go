package receiver

import (
	"math/rand/v2"
	"testing"

	"github.com/coherentcast/cfdp/internal/wire"
)

func TestWhatIsPlannedOrBeingSentIsNotAskedFor(t *testing.T) {
	g := newRig().start()
	g.hearSymbols(0, 0, 2, 4)
	g.hearSymbols(1, 0)
	expectNeeds(t, g.poll(wire.Poll{Current: 1, Planned: runs(3, 4)}), runs(2, 3, 4, 5), want(0, 1))
}

func TestANeedIsRepeatedAfterAWaitOrOnceItIsPartlyMet(t *testing.T) {
	const retry = 10*ms/2 + 2*turnaround
	g := newRig().start()
	g.hearSymbols(0, 0)
	g.poll(wire.Poll{})
	g.now = epoch.Add(retry - 1)
	expect(t, "the answer just before", g.poll(wire.Poll{}), nil)
	g.now = epoch.Add(retry)
	expectNeeds(t, g.poll(wire.Poll{}), runs(1, 5), want(0, 1, 2, 3))
	g.hearSymbols(0, 1)
	expectNeeds(t, g.poll(wire.Poll{}), nil, want(0, 2, 3))
}

// fixedShare is a source whose Float64 is always that many 1,024ths.
type fixedShare uint64

func (s fixedShare) Uint64() uint64 { return uint64(s) << (53 - 10) }

func TestEachTurnLetsEightTimesAsManyReport(t *testing.T) {
	const turn = 10*ms + turnaround
	for rank, turns := range map[fixedShare]float64{0: 0, 16: 0, 128: 1, 512: 5.0 / 3} {
		look := needsScan{poll: &wire.Poll{Audience: 1024, RoundTrip: 10 * ms}, random: rand.New(rank)}
		if off := float64(look.backOff()) - turns*float64(turn); off < -1 || off > 1 {
			t.Errorf("receiver %d of 1,024 waits %v, want %.2f turns of %v", rank, look.backOff(), turns, turn)
		}
	}
}
