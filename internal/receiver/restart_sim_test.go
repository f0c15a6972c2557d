package receiver_test

import (
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
)

func TestOneCrashAtEachEndCostsLittle(t *testing.T) {
	s := sim.New(t, 1)
	s.Out.Rate = 50 * sim.Mbit
	s.AddFile("f", 32*sim.MiB)
	s.Start()
	h := s.AddHosts(1, simnet.Link{Loss: 0.01})[0]
	h.Get("f")
	s.After(1900*ms, func() { h.Receiver = nil })
	s.After(2000*ms, func() { h.Get("f") })
	s.After(4000*ms, func() { s.Engine = nil })
	s.After(5000*ms, s.Start)
	s.Await(s.Hosts, 1, time.Minute)
	if cost := s.Cost(32 * sim.MiB); cost > 1.15 {
		t.Errorf("cost %.3f", cost)
	}
}

func TestAOneWayReceiverKeepsItsUnfinishedStripesOverARestart(t *testing.T) {
	s := sim.NewOneWay(t, 1, 16*sim.MiB, 1, simnet.Link{Loss: 0.01})
	h := sim.Listen(s.Hosts)[0]
	// It hears the first 60% of one pass and the last 50% of the next, so neither is enough alone.
	s.After(2500*ms, func() { h.Receiver = nil })
	s.After(6200*ms, func() { sim.Listen(s.Hosts) })
	s.Push("f", sender.PushOptions{OneWay: true, Parity: 0.2, Repeat: 2})
	s.Await(s.Hosts, 1, 9*time.Second)
}
