package sender_test

import (
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

func TestAReceiverThatMulticastDoesNotReachGetsUnicast(t *testing.T) {
	for _, pull := range []bool{true, false} {
		s := sim.New(t, 1)
		s.Out.Rate = 100 * sim.Mbit
		s.AddFile("f", 4*sim.MiB)
		s.Start()
		deaf, hearing := s.AddHosts(1, simnet.Link{Loss: 0.05})[0], s.AddHosts(1, simnet.Link{Loss: 0.3})[0]
		deaf.NoMulticast = true
		if pull {
			deaf.Get("f")
			hearing.Get("f")
		} else {
			sim.Listen(s.Hosts)
			s.Push("f", sender.PushOptions{})
		}
		s.Await(s.Hosts, 1, 3*time.Second)
		if len(deaf.Warnings) == 0 || !strings.Contains(deaf.Warnings[0], "unicast") || len(hearing.Warnings) > 0 {
			t.Errorf("pull %v: warnings %q and %q", pull, deaf.Warnings, hearing.Warnings)
		}
	}
}

func TestOutagesAreNotTakenForMulticastThatDoesNotArrive(t *testing.T) {
	const ms = time.Millisecond
	for _, c := range []struct {
		outage, between time.Duration
		groupOnly       bool
	}{
		{400 * ms, 100 * ms, false}, {700 * ms, 5 * ms, false}, {700 * ms, 300 * ms, false},
		{2000 * ms, 250 * ms, false}, {1200 * ms, 200 * ms, true},
	} {
		s := sim.New(t, 1)
		s.Out.Rate = 4 * sim.Mbit
		s.AddFile("f", 4*sim.MiB)
		h := sim.Listen(s.AddHosts(2, simnet.Link{Delay: ms}))[0]
		s.Push("f", sender.PushOptions{})
		s.Idle(300 * ms)
		for range 4 {
			h.In.Down, h.NoMulticast = !c.groupOnly, true
			s.Idle(c.outage)
			h.In.Down, h.NoMulticast = false, false
			s.Idle(c.between)
		}
		s.Await(s.Hosts, 1, time.Minute)
		if len(h.Warnings) > 0 {
			t.Errorf("%+v: %q", c, h.Warnings)
		}
	}
}

func TestMulticastThatStopsForGoodIsReplacedByUnicast(t *testing.T) {
	s := sim.New(t, 1)
	s.Out.Rate = 20 * sim.Mbit
	s.AddFile("f", 2*sim.MiB)
	h := sim.Listen(s.AddHosts(2, simnet.Link{}))[0]
	s.Push("f", sender.PushOptions{})
	s.Idle(300 * time.Millisecond)
	h.NoMulticast = true
	s.Await(s.Hosts, 1, 4*time.Second)
}

func TestAPathWithASmallerMTUGetsBlocksInPieces(t *testing.T) {
	for _, mtu := range []int{1400, 1280, 576} {
		s := sim.New(t, 1)
		s.Out.Rate = 100 * sim.Mbit
		s.AddFile("f", 4*sim.MiB)
		h := sim.Listen(s.AddHosts(3, simnet.Link{Loss: 0.01}))[0]
		h.Deliver = func(packet []byte) {
			if len(packet)+28 <= mtu {
				h.Handle(packet)
			}
		}
		s.Push("f", sender.PushOptions{})
		s.Await(s.Hosts, 1, 5*time.Second)
		t.Logf("MTU %d: %v", mtu, s.Elapsed())
	}
}

func TestNothingLargeGoesToAnAddressThatHasNotProvedItself(t *testing.T) {
	s := sim.New(t, 1)
	s.UseKeys(false, true)
	s.AddFile("f", sim.MiB)
	s.Start()
	victim := s.AddHosts(1, simnet.Link{})[0]
	victim.NoMulticast, victim.NoBroadcast = true, true
	number := s.Open("f", sender.PushOptions{}).Ticket().Number
	all := []blockmap.Range{{End: 6}}
	for _, m := range []wire.Message{
		&wire.Report{Ticket: number}, &wire.Request{Nonce: 1, Name: "f"}, &wire.Request{Nonce: 1, Name: "nothing"},
		&wire.Report{Ticket: number, Receiver: 1, Runs: all, Direct: wire.Direct{Wanted: true}},
		&wire.Report{Ticket: number, Receiver: 1, Runs: all, Direct: wire.Direct{Wanted: true, Cookie: 12345}},
		&wire.Receipt{Ticket: number, Receiver: 1}, &wire.Bundle{},
	} {
		packet, before := new(native.Codec).Append(nil, m), victim.In.Bytes
		s.ToServer(packet, victim.Address)
		s.Idle(5 * time.Second)
		if answer := victim.In.Bytes - before; answer > int64(len(packet)+42) {
			t.Errorf("%T of %d bytes drew %d", m, len(packet)+42, answer)
		}
	}
}
