package ccsds

// Whole transfers between two entities, over links that lose, delay and end.

import (
	"fmt"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

func TestClass2CompletesWithAnyOnePDULost(t *testing.T) {
	for name, naks := range map[string]tweak{"immediate": func(*Config, *Settings) {}, "deferred": deferredNAKs} {
		// Losing a segment first brings a NAK and a resend, which can then be lost in their turn.
		for _, first := range []int{0, 3} {
			for lost, total := 1, 1; lost <= total; lost++ {
				t.Run(fmt.Sprint(name, first, "+", lost), func(t *testing.T) {
					s := newSim(t, 1)
					g, c := s.pair(naks)
					s.drop = func(n int, _ sent) bool { return n == lost || n == first }
					id := s.succeed(g.send("f", sample, Options{})).ID
					c.mustHave("f", sample)
					c.mustEnd(id, Done, NoError)
					for _, i := range append(g.told, c.told...) {
						if i.Type == FaultDeclared {
							t.Errorf("a fault: %+v", i)
						}
					}
					if lost == 1 {
						total = s.count
					}
				})
			}
		}
	}
}

// persistent has the limits that a link with heavy loss needs.
func persistent(_ *Config, s *Settings) {
	s.EOFLimit, s.FinishedLimit, s.Inactivity = 30, 30, 5*time.Minute
}

func TestClass2CompletesWithAFifthLostBothWays(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := newSim(t, rapid.Uint64().Draw(t, "seed"))
		g, c := s.pair(persistent, func(_ *Config, s *Settings) {
			s.ImmediateNAK, s.MaxPDU = rapid.Bool().Draw(t, "immediate"), rapid.IntRange(64, 1400).Draw(t, "PDU")
			s.IDOctets, s.SequenceOctets = rapid.IntRange(1, 8).Draw(t, "ID"), rapid.IntRange(1, 8).Draw(t, "sequence")
			s.Checksum = rapid.SampledFrom([]Checksum{Modular, CRC32C, CRC32, Null}).Draw(t, "checksum")
			s.CRC = rapid.Bool().Draw(t, "CRC")
		})
		for _, n := range []*node{g, c} {
			n.out.Loss, n.out.Duplicate, n.out.Reorder = 0.2, 0.02, true
			n.out.Jitter = time.Duration(rapid.IntRange(0, 20).Draw(t, "jitter")) * time.Millisecond
		}
		file := content(rapid.IntRange(0, 100_000).Draw(t, "size"))
		id := s.succeed(g.send("f", file, Options{})).ID
		c.mustEnd(id, Done, NoError)
		c.mustHold("f")
		c.mustHave("f", file)
	})
}

func TestDamageNeverDeliversAWrongByte(t *testing.T) {
	for seed := range seeds(30) {
		s := newSim(t, seed)
		g, c := s.pair(persistent, func(_ *Config, s *Settings) { s.CRC, s.Checksum = true, CRC32C })
		g.out.Corrupt = 0.05
		file := content(30_000)
		if _, err := s.finish(g.send("f", file, Options{})); err == nil {
			c.mustHave("f", file)
		} else {
			c.mustHold() // damage to the CRC flag itself gets past the CRC, and the file's checksum is what stops it
		}
	}
}

func TestClass2CompletesAtAFortyMinuteRoundTrip(t *testing.T) {
	const trip = 40 * time.Minute
	for _, loss := range []float64{0, 0.05} {
		s := newSim(t, 3)
		g, c := s.pair(func(_ *Config, s *Settings) {
			s.EOFTimeout, s.FinishedTimeout, s.NAKTimeout = trip+time.Minute, trip+time.Minute, trip+time.Minute
			s.Inactivity, s.Rate = 5*trip, 1e6
		})
		g.out.Delay, c.out.Delay, g.out.Loss, c.out.Loss = trip/2, trip/2, loss, loss
		file := content(2 << 20)
		result := s.succeed(g.send("f", file, Options{}))
		c.mustHave("f", file)
		trips := float64(result.Ended.Sub(result.Started)) / float64(trip)
		t.Logf("%.0f%% loss: %.2f round trips, %d bytes resent", 100*loss, trips, result.Resent)
		if loss == 0 && trips > 1.05 || trips > 8 {
			t.Errorf("it took %.2f round trips", trips)
		}
	}
}

func TestFrozenTransactionsOutlastAGapBetweenOpportunities(t *testing.T) {
	s := newSim(t, 1)
	g, c := s.pair(slowly, stateOnDisk)
	id := g.send("f", sample, Options{}).id
	s.wait(1500 * time.Millisecond)
	check(t, g.ready().setOpportunity("5", false, false))
	check(t, c.ready().setOpportunity("11", false, false))
	before := s.count
	s.wait(time.Hour)
	g.crash()
	g.boot()
	s.wait(time.Hour)
	if s.count != before || !g.status(id).Frozen || c.status(id).State != Active {
		t.Fatalf("%d PDUs were sent, and the ends are %+v and %+v", s.count-before, g.status(id), c.status(id))
	}

	// With only the way up open, the sender sends all and then waits.
	check(t, g.ready().setOpportunity("5", true, false))
	check(t, c.ready().setOpportunity("11", false, true))
	s.wait(time.Hour)
	if len(sentOf[*pdu.EOF](g.log)) != 1 || len(c.log) > 0 {
		t.Fatalf("sent %v and %v", g.log, c.log)
	}
	check(t, g.ready().setOpportunity("5", true, true))
	check(t, c.ready().setOpportunity("11", true, true))
	s.runUntilIdle()
	g.mustEnd(id, Done, NoError)
	c.mustHave("f", sample)
}

func TestPutsPastTheLimitWaitTheirTurnInOrder(t *testing.T) {
	s := newSim(t, 1)
	g, c := s.pair(func(c *Config, _ *Settings) { c.MaxOutgoing = 2 })
	var jobs []*Job
	for i := range 6 {
		jobs = append(jobs, g.send(fmt.Sprint(i), sample, Options{}))
	}
	check(t, g.ready().cancel(jobs[4].id))
	s.until("the last ended", func() bool {
		if g.table.outgoing > 2 || !jobs[0].finished() && jobs[2].report().State != Queued {
			t.Fatalf("%d at once, and the third is %s", g.table.outgoing, jobs[2].report().State)
		}
		return jobs[5].finished()
	})
	c.mustHold("0", "1", "2", "3", "5")
	if _, err := c.table.find(jobs[4].id); err == nil {
		t.Error("the peer heard of a put that was cancelled in the queue")
	}
}

func TestTheRateIsKept(t *testing.T) {
	for _, rate := range []int64{9600, 2e6, 0} {
		s := newSim(t, 1)
		g, _ := s.pair(func(_ *Config, s *Settings) { s.Rate = rate })
		s.succeed(g.send("f", content(500_000), Options{Class: 1}))
		bits := 0
		for _, p := range g.log {
			bits += 8 * (p.length + 42)
		}
		want := float64(rate)
		if rate == 0 {
			want = 10e6
		}
		if got := float64(bits) / g.log[len(g.log)-1].at.Seconds(); got > 1.01*want || got < 0.98*want {
			t.Errorf("sent at %.0f bit/s, want %.0f", got, want)
		}
	}
}

func TestTheRateRisesOnlyForAPeerThatKeepsUp(t *testing.T) {
	file := content(24 << 20)
	run := func(drop func(int, sent) bool) (bitsPerSecond float64, g *node) {
		s := newSim(t, 1)
		g, _ = s.pair(func(_ *Config, s *Settings) { s.MaxPDU = 1400 })
		g.out.Rate, g.out.Buffer, s.drop = 100e6, 20*time.Millisecond, drop
		result := s.succeed(g.send("f", file, Options{}))
		t.Logf("%v, %d bytes resent", result.Ended.Sub(result.Started), result.Resent)
		if result.Resent > int64(len(file))/10 {
			t.Errorf("%d bytes were resent", result.Resent)
		}
		return 8 * float64(len(file)) / result.Ended.Sub(result.Started).Seconds(), g
	}
	if got, _ := run(nil); got < 70e6 {
		t.Errorf("%.0f bit/s on a link of 100 Mbit/s", got)
	}
	got, g := run(func(_ int, s sent) bool { _, ok := s.body.(*pdu.Prompt); return ok })
	if prompts := len(sentOf[*pdu.Prompt](g.log)); got > 10e6 || prompts != maxUnanswered {
		t.Errorf("%.0f bit/s and %d Prompts to a peer that answers none", got, prompts)
	}
}

func TestACancellationThatComesAfterDeliveryIsNoFailure(t *testing.T) {
	s := newSim(t, 1)
	g, c := s.pair()
	s.drop = func(_ int, p sent) bool {
		_, ok := p.body.(*pdu.Finished)
		return ok && s.Elapsed() < 10500*time.Millisecond
	}
	c.mustEnd(s.succeed(g.send("f", sample, Options{})).ID, Done, NoError)
}

// With the manual's limits a few transfers give up on such a link. None may claim a success that it did not have.
func TestTheDefaultLimitsWithAFifthLostBothWays(t *testing.T) {
	runs := seeds(200)
	file, done := content(50_000), uint64(0)
	for seed := range runs {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			s := newSim(t, seed)
			g, c := s.pair()
			g.out.Loss, c.out.Loss = 0.2, 0.2
			if _, err := s.finish(g.send("f", file, Options{})); err == nil {
				done++
				c.mustHave("f", file)
			}
		})
	}
	t.Logf("%d of %d", done, runs)
	if done < runs*9/10 {
		t.Errorf("only %d of %d were done", done, runs)
	}
}

func TestASlowLinkStartsNoMoreFilesThanItCanKeepAlive(t *testing.T) {
	for _, pace := range []tweak{slowly, func(_ *Config, s *Settings) { s.Rate = 2400 }} {
		s := newSim(t, 1)
		g, c := s.pair(pace)
		var jobs []*Job
		for _, name := range "abcdefghij" {
			jobs = append(jobs, g.send(string(name), sample, Options{}))
		}
		for _, job := range jobs {
			c.mustHave(s.succeed(job).Destination, sample)
		}
	}
}
