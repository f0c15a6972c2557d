package sender_test

import (
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
)

func pushStream(s *sim.Sim, g *sim.Stream, options sender.PushOptions) *sim.Push {
	s.Start()
	return s.PushOpened(s.OpenStream("f", g, options), sender.PushRequest{Options: options})
}

func TestAStreamKeepsTheLinkFull(t *testing.T) {
	s := sim.New(t, 1)
	s.Out.Rate = 100 * sim.Mbit
	s.UseKeys(true, true)
	s.AddFile("f", 48*sim.MiB+17)
	for _, h := range sim.Listen(s.AddHosts(10, simnet.Link{Loss: 0.01})) {
		h.Disk.Window = 20 * sim.MiB
	}
	p := pushStream(s, &sim.Stream{Backlog: 16 * sim.MiB, BytesEachTenMs: sim.MiB}, sender.PushOptions{})
	got := sim.Efficiency(48*sim.MiB, 100*sim.Mbit, 0.01, 0, s.Await(s.Hosts, 1, time.Minute))
	s.AwaitEnd(p, time.Minute)
	if got < 0.92 || p.Err != nil {
		t.Errorf("efficiency %.3f: %v", got, p.Err)
	}
}

func TestAStreamWaitsForAPausedReaderAndAPausedProducer(t *testing.T) {
	s := sim.New(t, 1)
	s.Out.Rate = 100 * sim.Mbit
	s.AddFile("f", 32*sim.MiB)
	for _, h := range s.AddHosts(9, simnet.Link{Loss: 0.01}) {
		h.Disk.Window, h.Config.Memory = 4*sim.MiB, 4*sim.MiB
	}
	sim.Listen(s.Hosts)
	s.After(500*ms, func() { s.Hosts[4].Disk.FreeAt = 3 * time.Minute })
	p := pushStream(s, &sim.Stream{Backlog: 8 * sim.MiB, BytesEachTenMs: sim.MiB, PausedFrom: 181 * time.Second,
		Till: 5 * time.Minute}, sender.PushOptions{})
	s.Await(s.Hosts, 1, 6*time.Minute)
	s.AwaitEnd(p, time.Minute)
	if p.Err != nil || s.Cost(32*sim.MiB) > 1.6 {
		t.Errorf("cost %.2f: %v", s.Cost(32*sim.MiB), p.Err)
	}
}

func TestALatecomerReachesBackOneWindow(t *testing.T) {
	s := sim.New(t, 1)
	s.Out.Rate = 100 * sim.Mbit
	s.AddFile("f", 48*sim.MiB)
	first, inTime, tooLate := sim.Listen(s.AddHosts(1, simnet.Link{}))[0], s.AddHosts(1,
		simnet.Link{})[0], s.AddHosts(1, simnet.Link{})[0]
	s.After(500*ms, func() { inTime.Get("f") })
	s.After(3500*ms, func() { sim.Listen([]*sim.Host{tooLate}) })
	pushStream(s, &sim.Stream{Backlog: 16 * sim.MiB, BytesEachTenMs: sim.MiB / 8}, sender.PushOptions{})
	s.Await([]*sim.Host{first, inTime}, 1, time.Minute)
	if tooLate.Failure == nil || !strings.Contains(tooLate.Failure.Error(), "--spool") {
		t.Errorf("too late: %v", tooLate.Failure)
	}
}

func TestOvertakenReportsDoNotCostAReceiverTheStream(t *testing.T) {
	s := sim.New(t, 1)
	s.Out.Rate = 100 * sim.Mbit
	s.AddFile("f", 32*sim.MiB)
	h := sim.Listen(s.AddHosts(1, simnet.Link{}))[0]
	p := pushStream(s, &sim.Stream{Backlog: 2 * sim.MiB, BytesEachTenMs: sim.MiB}, sender.PushOptions{Expect: 1})
	s.After(time.Second, func() {
		for _, id := range p.Running.Peers() {
			fromTheStart := &wire.Report{Ticket: p.Running.Status(s.Now()).Ticket, Receiver: id}
			h.Send(fromTheStart)
			h.Send(fromTheStart)
		}
	})
	s.Await(s.Hosts, 1, time.Minute)
}

func TestEveryStreamEndsAsIdenticalBytes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := sim.New(t, rapid.Uint64().Draw(t, "seed"))
		s.BlockSize, s.Out.Rate = 64, 10*sim.Mbit
		const chunk = 128 * 64
		s.AddFile("f", max(rapid.IntRange(0, 60).Draw(t,
			"chunks")*chunk+rapid.SampledFrom([]int{0, 1, -1, 64, 5000}).Draw(t, "rest"), 0))
		switch data := s.Files["f"].Data; rapid.IntRange(0, 2).Draw(t, "ending") {
		case 1:
			clear(data[len(data)/2:])
		case 2:
			s.Text(data[len(data)/2:])
		}
		s.Trunk, s.Back = sim.DrawLink(t, "trunk"), sim.DrawLink(t, "back")
		for range rapid.IntRange(1, 3).Draw(t, "receivers") {
			s.AddHosts(1, simnet.Link{Loss: 0.1})[0].Disk.Window = int64(rapid.SampledFrom([]int{0, 4, 100}).Draw(t,
				"window") * chunk)
		}
		sim.Listen(s.Hosts)
		pushStream(s, &sim.Stream{Backlog: 10 * chunk, BytesEachTenMs: rapid.SampledFrom([]int64{1000, sim.MiB}).Draw(t,
			"rate")}, sender.PushOptions{Expect: len(s.Hosts)})
		s.Await(s.Hosts, 1, 10*time.Minute)
	})
}

func TestTheEndOfAStreamIsSentOnce(t *testing.T) {
	const blocks = 128 + 100
	s := sim.New(t, 1)
	s.Out.Rate, s.Trunk.Delay = 10*sim.Mbit, ms
	s.AddFile("f", blocks*s.BlockSize)
	sim.Listen(s.AddHosts(1, simnet.Link{}))
	sent := 0
	s.WatchBlocks(func(*wire.Block) { sent++ })
	s.AwaitEnd(pushStream(s, &sim.Stream{Backlog: sim.MiB, BytesEachTenMs: 10_000}, sender.PushOptions{}), time.Minute)
	if sent != blocks || s.Hosts[0].Delivered != 1 {
		t.Errorf("%d packets were sent for %d blocks", sent, blocks)
	}
}

func TestAOneWayStreamInOrderNeedsOnlyWindowsAtBothEnds(t *testing.T) {
	for seed, size := range []int{0, 1, 40*sim.MiB + 17} {
		s := sim.New(t, uint64(seed))
		s.Rate = 100 * sim.Mbit
		s.AddFile("f", size)
		for _, h := range sim.Listen(s.AddHosts(3, simnet.Link{Loss: 0.03, Burst: 50})) {
			h.Disk.Window = 20 * sim.MiB
		}
		// The pause outlasts the receivers' time-out.
		g := &sim.Stream{Backlog: 16 * sim.MiB, BytesEachTenMs: sim.MiB, PausedFrom: 100 * ms, Till: 2 * time.Minute}
		p := pushStream(s, g, sender.PushOptions{OneWay: true, InOrder: true, Parity: 0.25, Held: true})
		s.After(time.Second, func() { p.Running.Start(); s.Wake() })
		s.Await(s.Hosts, 1, 3*time.Minute)
		s.AwaitEnd(p, time.Minute)
		if p.Err != nil || size > sim.MiB && s.Cost(size) > 1.4 {
			t.Errorf("%d bytes cost %.2f: %v", size, s.Cost(size), p.Err)
		}
	}
}

func TestAHeldStreamSendsNothingUntilAReceiverAsks(t *testing.T) {
	s := sim.New(t, 1)
	s.AddFile("f", sim.MiB)
	hosts := sim.Listen(s.AddHosts(2, simnet.Link{}))
	hosts[1].NoMulticast = true // its own route must wait too
	p := pushStream(s, &sim.Stream{Backlog: sim.MiB / 2, BytesEachTenMs: sim.MiB}, sender.PushOptions{Held: true})
	s.Idle(time.Duration(testbed.Pick(1, 61)) * time.Minute)
	status := p.Running.Status(s.Now())
	if !status.Held || status.Passed > 0 || status.Receiving != 2 {
		t.Fatalf("it is %+v", status)
	}
	hosts[0].Send(&wire.Start{Ticket: status.Ticket})
	s.Await(hosts, 1, time.Minute)
}

func TestAStreamThatWaitsForALaggardLetsItAsk(t *testing.T) {
	s := sim.New(t, 1)
	s.Out.Rate = 100 * sim.Mbit
	s.AddFile("f", 4*sim.MiB)
	laggard := sim.Listen(s.AddHosts(3, simnet.Link{}))[1]
	// It gets a few blocks, so that it does not take the rest for too large.
	laggard.Alter(func(b *wire.Block) bool { return b.Stripe == 0 && b.Symbol < 4 || s.Elapsed() > 300*ms })
	pushStream(s, &sim.Stream{Backlog: sim.MiB, BytesEachTenMs: sim.MiB}, sender.PushOptions{Expect: 3})
	s.Await(s.Hosts, 1, 20*time.Second)
}
