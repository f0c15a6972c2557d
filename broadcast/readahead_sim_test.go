package broadcast_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
)

func TestAStalledSourceStopsNoOtherTransfer(t *testing.T) {
	const size = 8 * sim.MiB
	s := sim.New(t, 1)
	s.Out.Rate, s.SourceWait = 100*sim.Mbit, 5*time.Second
	s.AddFile("cold", size)
	s.AddFile("warm", size)
	s.Files["cold"].Cold = true
	hosts := s.AddHosts(4, simnet.Link{Loss: 0.01})
	s.Start()
	hosts[0].Get("cold")
	s.Idle(100 * time.Millisecond)
	for _, h := range hosts[1:] {
		h.Get("warm")
	}
	got := sim.Efficiency(size, s.Out.Rate, 0.01, 0, s.Await(hosts[1:], 1, time.Minute))
	s.Await(hosts[:1], 1, time.Minute)
	if got < 0.9 || s.SourceWaits > 0 {
		t.Errorf("efficiency %.3f; the engine waited for the disk %d times", got, s.SourceWaits)
	}
}

func TestAColdSourceKeepsTheLinkFull(t *testing.T) {
	const size = 12 * sim.MiB
	for name, c := range map[string]struct {
		in         simnet.Link
		update     bool
		efficiency float64
	}{
		"clean":     {efficiency: 0.95},
		"lossy":     {in: simnet.Link{Loss: 0.05}, efficiency: 0.87},
		"far":       {in: simnet.Link{Loss: 0.02, Delay: 50 * time.Millisecond}, efficiency: 0.75},
		"an update": {update: true, efficiency: 4},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := sim.New(t, 1)
			s.Out.Rate, s.SourceWait = 50*sim.Mbit, 8*time.Millisecond
			s.AddFile("f", size)
			s.Files["f"].Cold = true
			for _, h := range s.AddHosts(3, c.in) {
				if c.update {
					h.Disk.Updates, h.Disk.Files["f"] = true, bytes.Clone(s.Files["f"].Data)
					h.Disk.Files["f"][size/2]++
				}
			}
			got := sim.Efficiency(size, s.Out.Rate, c.in.Loss, c.in.Delay, s.Fetch(false, sender.PushOptions{}))
			t.Logf("efficiency %.3f", got)
			if got < c.efficiency || s.SourceWaits > 0 {
				t.Errorf("too slow, or the engine waited for the disk, %d times", s.SourceWaits)
			}
		})
	}
}

func TestAColdSourceGoesOneWay(t *testing.T) {
	s := sim.NewOneWay(t, 1, 4*sim.MiB, 2, simnet.Link{Loss: 0.02})
	s.Files["f"].Cold, s.SourceWait = true, 100*time.Millisecond
	s.Fetch(false, sender.PushOptions{OneWay: true, Parity: 0.2})
}
