package broadcast_test

import (
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
)

func TestADiskOrReaderThatStallsDoesNotHoldTheRoom(t *testing.T) {
	const stall = 25 * time.Second
	scale := testbed.Pick(1, 3)
	size, memory := scale*20*sim.MiB, scale*8*sim.MiB
	for _, c := range []struct {
		name         string
		sound, ill   int
		rate         float64
		delay        time.Duration
		diskShare    float64 // of the rate; 0 stalls
		windowMemory float64 // a pipe's window, as a multiple of the memory
	}{
		{name: "one of five", sound: 4, ill: 1, rate: 80},
		{name: "one of two, on a slow link", sound: 1, ill: 1, rate: 10},
		{name: "two of five, on a fast one", sound: 3, ill: 2, rate: 1000},
		{name: "three of twelve", sound: 9, ill: 3, rate: 100},
		{name: "far away", sound: 2, ill: 1, rate: 50, delay: 20 * time.Millisecond},
		{name: "a reader", sound: 2, ill: 1, rate: 80, windowMemory: 1.1},
		{name: "a disk that crawls", sound: 2, ill: 1, rate: 40, diskShare: 0.1},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			s := sim.New(t, 1)
			s.Out.Rate, s.Out.Delay = c.rate*sim.Mbit, c.delay
			s.AddFile("f", size)
			sound, ill := s.AddHosts(c.sound, simnet.Link{}), s.AddHosts(c.ill, simnet.Link{})
			for _, h := range ill {
				h.Config.Memory, h.Config.Timeout = memory, 5*time.Minute
				h.Disk.Rate, h.Disk.Window = c.diskShare*s.Out.Rate, int64(c.windowMemory*float64(memory))
			}
			ideal := time.Duration(sim.Efficiency(size, s.Out.Rate, 0, 0, time.Second) * float64(time.Second))
			sim.Listen(s.Hosts)
			p := s.Push("f", sender.PushOptions{Expect: len(s.Hosts)})
			s.Run(time.Minute, func() bool { return s.Out.Bytes > sim.MiB })
			for _, h := range ill {
				if c.diskShare == 0 {
					h.Disk.FreeAt = s.Elapsed() + ideal + stall
				}
			}
			lost := s.Await(sound, 1, 5*time.Minute) - ideal
			s.Await(ill, 1, 5*time.Minute)
			s.AwaitEnd(p, time.Minute)
			t.Logf("the others lost %v of %v; cost %.2f", lost, ideal, s.Cost(size))
			if lost > time.Second+ideal/50 || s.Cost(size) > 2.1 || p.Err != nil {
				t.Errorf("the room was held, the stalled were flooded, or the push failed: %v", p.Err)
			}
		})
	}
}

func TestASomewhatSlowerDiskIsWaitedFor(t *testing.T) {
	const size = 32 * sim.MiB
	s := sim.New(t, 1)
	s.Out.Rate = 50 * sim.Mbit
	s.AddFile("f", size)
	slow := s.AddHosts(3, simnet.Link{})[0]
	slow.Config.Memory, slow.Disk.Rate = 4*sim.MiB, 35*sim.Mbit
	took := s.Fetch(false, sender.PushOptions{})
	if got := sim.Efficiency(size, slow.Disk.Rate, 0, 0, took); got < 0.95 || s.Cost(size) > 1.12 {
		t.Errorf("efficiency %.3f, cost %.3f", got, s.Cost(size))
	}
}
