package sender_test

import (
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/ticket"
)

// simStream is growing content that a producer fills at a given rate, as far as its window allows.
type simStream struct {
	*sim.File
	sim              *sim.Sim
	window           int64
	to, released     int64
	bytesEachTenMs   int64
	pausedFrom, till time.Duration
}

func (g *simStream) produce() {
	if now := g.sim.Elapsed(); now < g.pausedFrom || now >= g.till {
		g.to = max(g.to, min(g.to+g.bytesEachTenMs, int64(len(g.Data)), g.released+g.window))
		g.sim.Wake()
	}
	if g.to < int64(len(g.Data)) {
		g.sim.After(10*ms, g.produce)
	}
}

func (g *simStream) Extent() (from, to int64, ended bool) {
	return max(g.to-g.window, 0), g.to, g.to == int64(len(g.Data))
}

func (g *simStream) Release(offset int64) {
	g.released = offset
}

func (g *simStream) ReadAt(p []byte, offset int64) (int, error) {
	if from, to, _ := g.Extent(); offset < from || offset+int64(len(p)) > to {
		g.sim.T.Fatalf("%d bytes were read at %d, and the stream has %d to %d", len(p), offset, from, to)
	}
	return g.File.ReadAt(p, offset)
}

func pushStream(s *sim.Sim, g *simStream, options sender.PushOptions) *sim.Push {
	s.Start()
	g.File, g.sim = s.Files["f"], s
	t := *s.Open("f", options).Ticket()
	t.Kind, t.Open, t.Sealed, t.Layout = wire.Stream, true, false, wire.OpenLayout(s.BlockSize, 128)
	s.After(ms, g.produce)
	return s.PushOpened(ticket.NewFile(t, g), sender.PushRequest{Options: options})
}

func TestAStreamKeepsTheLinkFull(t *testing.T) {
	s := sim.New(t, 1)
	s.Out.Rate = 100 * sim.Mbit
	s.UseKeys(true, true)
	s.AddFile("f", 48*sim.MiB+17)
	for _, h := range sim.Listen(s.AddHosts(10, simnet.Link{Loss: 0.01})) {
		h.Disk.Window = 20 * sim.MiB
	}
	p := pushStream(s, &simStream{window: 16 * sim.MiB, bytesEachTenMs: sim.MiB}, sender.PushOptions{})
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
	p := pushStream(s, &simStream{window: 8 * sim.MiB, bytesEachTenMs: sim.MiB, pausedFrom: 181 * time.Second,
		till: 5 * time.Minute}, sender.PushOptions{})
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
	pushStream(s, &simStream{window: 16 * sim.MiB, bytesEachTenMs: sim.MiB / 8}, sender.PushOptions{})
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
	p := pushStream(s, &simStream{window: 2 * sim.MiB, bytesEachTenMs: sim.MiB}, sender.PushOptions{Expect: 1})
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
		pushStream(s, &simStream{window: 10 * chunk, bytesEachTenMs: rapid.SampledFrom([]int64{1000, sim.MiB}).Draw(t,
			"rate")}, sender.PushOptions{Expect: len(s.Hosts)})
		s.Await(s.Hosts, 1, 10*time.Minute)
	})
}
