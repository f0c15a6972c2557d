package broadcast_test

import (
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
)

const ms = time.Millisecond

func TestOneWayReceiversFinishAsSoonAsTheyHaveEnough(t *testing.T) {
	s := sim.NewOneWay(t, 1, 16*sim.MiB, 8, simnet.Link{Loss: 0.05})
	sim.Listen(s.Hosts)
	p := s.Push("f", sender.PushOptions{OneWay: true, Parity: 0.19})
	got := sim.Efficiency(16*sim.MiB, 40*sim.Mbit, 0.05, 0, s.Await(s.Hosts, 1, time.Minute))
	s.AwaitEnd(p, time.Minute)
	t.Logf("efficiency %.3f, cost %.3f", got, s.Cost(16*sim.MiB))
	if got < 0.92 || s.Cost(16*sim.MiB) > 1.19*1.05 || p.Err != nil {
		t.Errorf("too slow, over the budget, or failed: %v", p.Err)
	}
}

func TestOneWaySurvivesRandomLossAndASecondsOutage(t *testing.T) {
	for _, at := range []time.Duration{0, 5 * time.Second, 13 * time.Second, 15500 * ms} {
		s := sim.NewOneWay(t, uint64(at), 64*sim.MiB, 2, simnet.Link{Loss: 0.02})
		sim.Listen(s.Hosts)
		s.After(at, func() { s.Trunk.Down = true })
		s.After(at+time.Second, func() { s.Trunk.Down = false })
		s.Push("f", sender.PushOptions{OneWay: true, Parity: 0.2})
		s.Await(s.Hosts, 1, time.Minute)
	}
}

func TestRepeatsAreWholePassesSoThatOneOutageCannotTakeEveryCopy(t *testing.T) {
	s := sim.NewOneWay(t, 2, 4*sim.MiB, 2, simnet.Link{})
	sim.Listen(s.Hosts)
	s.After(500*ms, func() { s.Trunk.Down = true })
	s.After(1300*ms, func() { s.Trunk.Down = false })
	p := s.Push("f", sender.PushOptions{OneWay: true, Repeat: 2})
	s.Await(s.Hosts, 1, time.Minute)
	s.AwaitEnd(p, time.Minute)
	if cost := s.Cost(4 * sim.MiB); cost < 2 || cost > 2.1 {
		t.Errorf("two passes cost %.2f times the file", cost)
	}
}

func TestOneWayOfAnySizeArrives(t *testing.T) {
	for _, size := range []int{0, 1, 1408, 1409, 20000, 213 * 1408, 213*1408 + 1} {
		s := sim.NewOneWay(t, uint64(size), size, 20, simnet.Link{Loss: 0.05})
		sim.Listen(s.Hosts)
		s.Push("f", sender.PushOptions{OneWay: true, Parity: 0.2})
		s.Await(s.Hosts, 1, time.Minute)
	}
}
