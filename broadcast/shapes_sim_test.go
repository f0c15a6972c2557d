package broadcast_test

import (
	"testing"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
)

func TestZerosAreNotSent(t *testing.T) {
	sim.EachWay(t, func(t *testing.T, s *sim.Sim, pull bool) {
		s.AddFile("f", 64*sim.MiB+5)
		clear(s.Files["f"].Data[sim.MiB : 40*sim.MiB])
		clear(s.Files["f"].Data[41*sim.MiB:])
		s.AddHosts(3, simnet.Link{Loss: 0.05})
		s.Fetch(pull, sender.PushOptions{})
		if cost := s.Cost(2 * sim.MiB); cost > 1.5 {
			t.Errorf("sent %.2f times what is not zeros", cost)
		}
	})
}

func TestWhatCompressesArrivesSooner(t *testing.T) {
	sim.EachWay(t, func(t *testing.T, s *sim.Sim, pull bool) {
		s.AddFile("f", 16*sim.MiB)
		s.Text(s.Files["f"].Data)
		s.AddHosts(3, simnet.Link{Loss: 0.05})
		if got := sim.Efficiency(16*sim.MiB, 100*sim.Mbit, 0.05, 0, s.Fetch(pull, sender.PushOptions{})); got < 3 {
			t.Errorf("only %.2f times as fast as the link", got)
		}
	})
}

func TestOneWayPacksAndSkipsZerosToo(t *testing.T) {
	s := sim.NewOneWay(t, 1, 16*sim.MiB, 4, simnet.Link{Loss: 0.05})
	s.Text(s.Files["f"].Data[:8*sim.MiB])
	clear(s.Files["f"].Data[8*sim.MiB : 15*sim.MiB])
	s.Fetch(false, sender.PushOptions{OneWay: true, Parity: 0.2})
	if cost := s.Cost(16 * sim.MiB); cost > 0.3 {
		t.Errorf("cost %.2f", cost)
	}
}

func TestNoiseIsNeverPacked(t *testing.T) {
	s := sim.New(t, 1)
	s.AddFile("f", 4*sim.MiB)
	s.AddHosts(1, simnet.Link{})
	s.WatchBlocks(func(b *wire.Block) {
		if b.Packed {
			t.Fatalf("stripe %d is packed", b.Stripe)
		}
	})
	s.Fetch(true, sender.PushOptions{})
}
