package server

import (
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/ticket"
)

// simStream is growing content that a producer fills at a given rate, as far as its window allows.
type simStream struct {
	*simFile
	sim              *sim
	window           int64
	to, released     int64
	bytesEachTenMs   int64
	pausedFrom, till time.Duration
}

func (g *simStream) produce() {
	if now := g.sim.Elapsed(); now < g.pausedFrom || now >= g.till {
		g.to = max(g.to, min(g.to+g.bytesEachTenMs, int64(len(g.data)), g.released+g.window))
		g.sim.alarm.Set(g.sim.Now())
	}
	if g.to < int64(len(g.data)) {
		g.sim.After(10*ms, g.produce)
	}
}

func (g *simStream) Extent() (from, to int64, ended bool) {
	return max(g.to-g.window, 0), g.to, g.to == int64(len(g.data))
}

func (g *simStream) Release(offset int64) {
	g.released = offset
}

func (g *simStream) ReadAt(p []byte, offset int64) (int, error) {
	if from, to, _ := g.Extent(); offset < from || offset+int64(len(p)) > to {
		g.sim.t.Fatalf("%d bytes were read at %d, and the stream has %d to %d", len(p), offset, from, to)
	}
	return g.simFile.ReadAt(p, offset)
}

func (s *sim) pushStream(g *simStream, options PushOptions) *simPush {
	s.start()
	g.simFile, g.sim = s.files["f"], s
	t := *s.ticketFor("f", options).Ticket()
	t.Push, t.Kind, t.Open, t.Sealed, t.Layout = true, wire.Stream, true, false, wire.OpenLayout(s.blockSize, 128)
	p := new(simPush)
	s.engine.push(s.Now(), ticket.NewFile(t, g), &push{options: options, done: func(r Result, err error) { *p = simPush{r, err, true} }})
	s.After(ms, g.produce)
	s.alarm.Set(s.Now())
	return p
}

func TestAStreamKeepsTheLinkFull(t *testing.T) {
	s := newSim(t, 1)
	s.out.Rate = 100 * mbit
	s.useKeys(true, true)
	s.addFile("f", 48*mib+17)
	for _, h := range listen(s.addHosts(10, link{Loss: 0.01})) {
		h.window = 20 * mib
	}
	p := s.pushStream(&simStream{window: 16 * mib, bytesEachTenMs: mib}, PushOptions{})
	got := efficiency(48*mib, 100*mbit, 0.01, 0, s.await(s.hosts, 1, time.Minute))
	s.awaitEnd(p, time.Minute)
	if got < 0.92 || p.err != nil {
		t.Errorf("efficiency %.3f: %v", got, p.err)
	}
}

func TestAStreamWaitsForAPausedReaderAndAPausedProducer(t *testing.T) {
	s := newSim(t, 1)
	s.out.Rate = 100 * mbit
	s.addFile("f", 32*mib)
	for _, h := range s.addHosts(9, link{Loss: 0.01}) {
		h.window, h.config.Memory = 4*mib, 4*mib
	}
	listen(s.hosts)
	s.After(500*ms, func() { s.hosts[4].diskFree = 3 * time.Minute })
	p := s.pushStream(&simStream{window: 8 * mib, bytesEachTenMs: mib, pausedFrom: 181 * time.Second, till: 5 * time.Minute}, PushOptions{})
	s.await(s.hosts, 1, 6*time.Minute)
	s.awaitEnd(p, time.Minute)
	if p.err != nil || s.cost(32*mib) > 1.6 {
		t.Errorf("cost %.2f: %v", s.cost(32*mib), p.err)
	}
}

func TestALatecomerReachesBackOneWindow(t *testing.T) {
	s := newSim(t, 1)
	s.out.Rate = 100 * mbit
	s.addFile("f", 48*mib)
	first, inTime, tooLate := listen(s.addHosts(1, link{}))[0], s.addHosts(1, link{})[0], s.addHosts(1, link{})[0]
	s.After(500*ms, func() { inTime.get("f") })
	s.After(3500*ms, func() { listen([]*host{tooLate}) })
	s.pushStream(&simStream{window: 16 * mib, bytesEachTenMs: mib / 8}, PushOptions{})
	s.await([]*host{first, inTime}, 1, time.Minute)
	if tooLate.failure == nil || !strings.Contains(tooLate.failure.Error(), "--spool") {
		t.Errorf("too late: %v", tooLate.failure)
	}
}

func TestOvertakenReportsDoNotCostAReceiverTheStream(t *testing.T) {
	s := newSim(t, 1)
	s.out.Rate = 100 * mbit
	s.addFile("f", 32*mib)
	h := listen(s.addHosts(1, link{}))[0]
	s.pushStream(&simStream{window: 2 * mib, bytesEachTenMs: mib}, PushOptions{Expect: 1})
	s.After(time.Second, func() {
		j := s.engine.jobs[0]
		for id := range j.peers {
			fromTheStart := &wire.Report{Ticket: j.file.Ticket().Number, Receiver: id}
			h.Send(fromTheStart, simServer)
			h.Send(fromTheStart, simServer)
		}
	})
	s.await(s.hosts, 1, time.Minute)
}

func TestEveryStreamEndsAsIdenticalBytes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := newSim(t, rapid.Uint64().Draw(t, "seed"))
		s.blockSize, s.out.Rate = 64, 10*mbit
		const chunk = 128 * 64
		s.addFile("f", max(rapid.IntRange(0, 60).Draw(t, "chunks")*chunk+rapid.SampledFrom([]int{0, 1, -1, 64, 5000}).Draw(t, "rest"), 0))
		switch data := s.files["f"].data; rapid.IntRange(0, 2).Draw(t, "ending") {
		case 1:
			clear(data[len(data)/2:])
		case 2:
			s.text(data[len(data)/2:])
		}
		s.trunk, s.back = drawLink(t, "trunk"), drawLink(t, "back")
		for range rapid.IntRange(1, 3).Draw(t, "receivers") {
			s.addHosts(1, link{Loss: 0.1})[0].window = int64(rapid.SampledFrom([]int{0, 4, 100}).Draw(t, "window") * chunk)
		}
		listen(s.hosts)
		s.pushStream(&simStream{window: 10 * chunk, bytesEachTenMs: rapid.SampledFrom([]int64{1000, mib}).Draw(t, "rate")}, PushOptions{Expect: len(s.hosts)})
		s.await(s.hosts, 1, 10*time.Minute)
	})
}
