package server

import (
	"fmt"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/simnet"
)

// These tests hold the protocol to its speed in simulated time, which is the same on every machine.

type course struct {
	name      string
	receivers int
	mib       int
	out       simnet.Link // the server's interface
	trunk     simnet.Link
	in        simnet.Link
	back      simnet.Link
	told      int64 // --rate

	efficiency float64 // at least
	cost       float64 // at most
}

func (c course) bottleneck() (rate float64) {
	for _, link := range []simnet.Link{c.out, c.trunk, c.in} {
		if link.Rate > 0 && (rate == 0 || link.Rate < rate) {
			rate = link.Rate
		}
	}
	if c.told > 0 {
		rate = min(rate, float64(c.told))
	}
	return rate
}

func (c course) run(t *testing.T, seed uint64) (efficiencyWon, cost float64) {
	s := newSim(t, seed)
	s.rate, s.trunk = c.told, c.trunk
	s.out.Rate, s.back.Loss = c.out.Rate, c.back.Loss
	s.back.Delay += c.trunk.Delay
	s.addFile("f", c.mib*mib)
	hosts := listen(s.addHosts(c.receivers, c.in))
	s.push("f", PushOptions{Expect: c.receivers})
	took := s.await(hosts, 1, 10*time.Minute)
	loss := 1 - (1-c.in.Loss)*(1-c.trunk.Loss)
	return efficiency(c.mib*mib, c.bottleneck(), loss, c.trunk.Delay+c.in.Delay, took), s.cost(c.mib * mib)
}

type link = simnet.Link

var gigabit = link{Rate: 1000 * mbit}

var courses = []course{
	{name: "gigabit", receivers: 2, mib: 128, out: gigabit, efficiency: 0.97, cost: 1.05},
	{name: "ten gigabits", receivers: 1, mib: 256, out: link{Rate: 10000 * mbit}, efficiency: 0.88, cost: 1.05},
	{name: "lossy", receivers: 16, mib: 16, out: link{Rate: 40 * mbit}, in: link{Loss: 0.01}, efficiency: 0.96, cost: 1.09},
	{name: "wifi", receivers: 16, mib: 16, out: link{Rate: 40 * mbit}, in: link{Loss: 0.1}, efficiency: 0.92, cost: 1.24},
	{name: "a third lost", receivers: 4, mib: 8, out: link{Rate: 40 * mbit}, in: link{Loss: 0.33}, back: link{Loss: 0.33}, efficiency: 0.85, cost: 1.75},
	{name: "bursts", receivers: 4, mib: 16, out: link{Rate: 40 * mbit}, in: link{Loss: 0.03, Burst: 20}, efficiency: 0.85, cost: 1.22},
	{name: "jitter", receivers: 4, mib: 16, out: link{Rate: 40 * mbit}, in: link{Loss: 0.01, Jitter: 20 * ms}, efficiency: 0.9, cost: 1.1},
	{name: "reordering", receivers: 4, mib: 16, out: link{Rate: 40 * mbit}, in: link{Jitter: 5 * ms, Reorder: true}, efficiency: 0.9, cost: 1.12},
	{name: "loss that all share", receivers: 16, mib: 16, out: link{Rate: 40 * mbit}, trunk: link{Loss: 0.05}, efficiency: 0.96, cost: 1.12},
	{name: "slow ports", receivers: 8, mib: 32, out: gigabit, in: link{Rate: 50 * mbit, Buffer: 20 * ms, Loss: 0.01}, efficiency: 0.96, cost: 1.09},
	{name: "slow ports, told too much", receivers: 8, mib: 32, out: gigabit, in: link{Rate: 50 * mbit, Buffer: 20 * ms}, told: 1000 * mbit, efficiency: 0.93, cost: 1.2},
	{name: "one megabit", receivers: 3, mib: 2, out: gigabit, trunk: link{Rate: 1 * mbit, Buffer: 200 * ms}, efficiency: 0.93, cost: 1.25},
	{name: "shallow buffer", receivers: 4, mib: 32, out: gigabit, trunk: link{Rate: 100 * mbit, Buffer: 2 * ms}, efficiency: 0.9, cost: 1.12},
	{name: "policer", receivers: 4, mib: 32, out: gigabit, trunk: link{Rate: 50 * mbit, Buffer: 10 * ms, Policed: true}, efficiency: 0.95, cost: 1.25},
	{name: "continent", receivers: 4, mib: 64, out: gigabit, trunk: link{Rate: 200 * mbit, Buffer: 40 * ms, Delay: 30 * ms, Loss: 0.001}, efficiency: 0.88, cost: 1.12},
	{name: "satellite", receivers: 8, mib: 32, out: link{Rate: 40 * mbit}, trunk: link{Delay: 300 * ms}, in: link{Loss: 0.02}, told: 40 * mbit, efficiency: 0.95, cost: 1.11},
	{name: "satellite, untold", receivers: 8, mib: 32, out: link{Rate: 40 * mbit}, trunk: link{Delay: 250 * ms}, in: link{Loss: 0.1}, back: link{Loss: 0.1}, efficiency: 0.85, cost: 1.27},
	{name: "slow satellite, untold", receivers: 4, mib: 16, out: gigabit, trunk: link{Rate: 8 * mbit, Buffer: 200 * ms, Delay: 300 * ms}, in: link{Loss: 0.01}, efficiency: 0.88, cost: 1.25},
}

func TestCoursesAreRunNearTheLimit(t *testing.T) {
	if testing.Short() {
		t.Skip("these move gigabytes")
	}
	for _, c := range courses {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			for seed := range uint64(3) {
				efficiency, cost := c.run(t, seed)
				t.Logf("efficiency %.3f, cost %.3f", efficiency, cost)
				if efficiency < c.efficiency || cost > c.cost {
					t.Errorf("seed %d: want efficiency %.2f or more at a cost of %.2f or less", seed, c.efficiency, c.cost)
				}
			}
		})
	}
}

func TestLatecomersWaitAboutOneFileTime(t *testing.T) {
	s := newSim(t, 1)
	s.out.Rate = 40 * mbit
	s.addFile("f", 16*mib)
	s.start()
	hosts := s.addHosts(16, link{Loss: 0.01})
	for i, h := range hosts {
		s.After(time.Duration(i)*200*ms, func() { h.get("f") })
	}
	got := efficiency(16*mib, 40*mbit, 0.01, 0, s.await(hosts, 1, time.Minute))
	t.Logf("efficiency %.3f, cost %.3f", got, s.cost(16*mib))
	if got < 0.93 || s.cost(16*mib) > 2.05 {
		t.Error("the longest wait, or the cost, is too high")
	}
}

func TestLaggardsSlowNobodyAndStillFinish(t *testing.T) {
	const size = 32 * mib
	for _, c := range []struct {
		name       string
		fast, slow int
		slowIn     link
		diskRate   float64
		slowRate   float64
		efficiency float64
	}{
		{"one slow port in eight", 7, 1, link{Rate: 10 * mbit, Buffer: 20 * ms}, 0, 10 * mbit, 0.96},
		{"one of two", 1, 1, link{Rate: 10 * mbit, Buffer: 20 * ms}, 0, 10 * mbit, 0.96},
		{"three in forty", 37, 3, link{Rate: 20 * mbit, Buffer: 50 * ms}, 0, 20 * mbit, 0.96},
		{"a policed port", 7, 1, link{Rate: 10 * mbit, Buffer: 20 * ms, Policed: true}, 0, 10 * mbit, 0.96},
		{"a slow disk", 3, 1, link{}, 10 * mbit, 10 * mbit, 0.85},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			s := newSim(t, 2)
			s.out.Rate = 100 * mbit
			s.addFile("f", size)
			fast, slow := s.addHosts(c.fast, link{}), s.addHosts(c.slow, c.slowIn)
			for _, h := range slow {
				h.diskRate, h.config.Memory = c.diskRate, 4*mib
			}
			listen(s.hosts)
			p := s.push("f", PushOptions{})
			group := efficiency(size, 100*mbit, 0, 0, s.await(fast, 1, time.Minute))
			laggard := efficiency(size, c.slowRate, 0, 0, s.await(slow, 1, 2*time.Minute))
			s.awaitEnd(p, time.Minute)
			t.Logf("efficiency %.3f, laggard %.3f", group, laggard)
			if group < c.efficiency || laggard < 0.85 || p.err != nil {
				t.Errorf("too slow, or failed: %v", p.err)
			}
		})
	}
}

func TestASomewhatSlowerReceiverIsWaitedFor(t *testing.T) {
	s := newSim(t, 3)
	s.out.Rate = 100 * mbit
	s.addFile("f", 32*mib)
	s.addHosts(29, link{})
	s.addHosts(1, link{Rate: 70 * mbit, Buffer: 20 * ms})
	listen(s.hosts)
	s.push("f", PushOptions{})
	got := efficiency(32*mib, 70*mbit, 0, 0, s.await(s.hosts, 1, time.Minute))
	t.Logf("efficiency %.3f, cost %.3f", got, s.cost(32*mib))
	if got < 0.95 || s.cost(32*mib) > 1.12 {
		t.Error("it was flooded, or the group crawled")
	}
}

func TestTheRateFollowsALinkThatChanges(t *testing.T) {
	// Much depends on where the change falls between two polls.
	for seed := range uint64(5) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { followChanges(t, newSim(t, seed)) })
	}
}

func followChanges(t *testing.T, s *sim) {
	s.out.Rate, s.trunk = 1000*mbit, link{Buffer: 20 * ms}
	s.addFile("f", 128*mib)
	listen(s.addHosts(2, link{Loss: 0.01}))
	s.push("f", PushOptions{})
	for _, rate := range []float64{100 * mbit, 10 * mbit, 200 * mbit, 50 * mbit} {
		s.trunk.Rate = rate
		s.idle(700 * ms)
		before := s.out.Octets
		s.idle(time.Second)
		if share := 8 * float64(s.out.Octets-before) / rate; share < 0.95 || share > 1.05 {
			t.Errorf("0.7 s after the link became %.0f Mbit/s, %.2f of that was being sent", rate/mbit, share)
		}
	}
}

func TestSeveralFilesShareTheRate(t *testing.T) {
	s := newSim(t, 5)
	s.out.Rate = 100 * mbit
	s.start()
	hosts := s.addHosts(6, link{Loss: 0.01})
	for i, h := range hosts {
		name := string(rune('a' + i%3))
		if s.files[name] == nil {
			s.addFile(name, 8*mib)
		}
		h.get(name)
	}
	took := s.await(hosts, 1, time.Minute)
	if got := efficiency(3*8*mib, 100*mbit, 0.01, 0, took); got < 0.95 {
		t.Errorf("efficiency %.3f", got)
	}
	for _, h := range hosts {
		if h.doneAt < took*9/10 {
			t.Errorf("%v was done after %v and the last after %v: the files did not share evenly", h.address, h.doneAt, took)
		}
	}
}

func TestTheCeilingIsHeldWithoutBursts(t *testing.T) {
	for _, rate := range []int64{5e3, 64e3, 1e6, 40e6, 1e9, 10e9} {
		for _, oneWay := range []bool{false, true} {
			s := newSim(t, 6)
			// A second, or a hundred packets where those take longer; and less at rates where a second is gigabytes.
			span := min(max(time.Second, time.Duration(100*8*1466e9/rate)), time.Duration(8*32*mib*1e9/rate))
			s.rate = rate
			s.addFile("f", int(float64(rate)/8*span.Seconds()*1.3))
			listen(s.addHosts(1, link{}))
			var sent, burst, worst float64
			var last time.Duration
			s.tap = func(packet []byte) {
				if s.Elapsed()-last > 50*time.Microsecond {
					burst = 0
				}
				last, burst = s.Elapsed(), burst+float64(len(packet)+42)
				worst = max(worst, burst)
				if s.Elapsed() > span/10 {
					sent += float64(len(packet) + 42)
				}
			}
			s.push("f", PushOptions{OneWay: oneWay})
			s.Run(span/10+span, func() bool { return false })
			if share := 8 * sent / span.Seconds() / float64(rate); share < 0.98 || share > 1.02 {
				t.Errorf("--rate %d, one-way %v: sent %.3f of it", rate, oneWay, share)
			}
			if limit := max(float64(rate)/8*0.002, 4*1466); worst > limit {
				t.Errorf("--rate %d, one-way %v: a burst of %.0f bytes, over %.0f", rate, oneWay, worst, limit)
			}
		}
	}
}

func TestAReceiverThatStallsIsWaitedForOnlyIfItIsAlone(t *testing.T) {
	for _, others := range []int{0, 3} {
		s := newSim(t, 1)
		s.out.Rate = 400 * mbit
		s.addFile("f", 96*mib)
		listen(s.addHosts(1+others, link{}))
		s.push("f", PushOptions{})
		s.idle(200 * ms)
		before := s.out.Octets
		s.isPaused = func(h *host) bool { return h == s.hosts[0] }
		s.idle(time.Second)
		s.isPaused = func(*host) bool { return false }
		if sent := s.out.Octets - before; others == 0 && sent > 5*mib || others > 0 && sent < 30*mib {
			t.Errorf("with %d others, %d MiB were sent during the stall", others, sent/mib)
		}
		s.await(s.hosts, 1, time.Minute)
	}
}
