package pace_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
)

const ms = time.Millisecond

// These tests hold the protocol to its speed in simulated time, which is the same on every machine.

type course struct {
	name      string
	receivers int
	mib       int
	out       simnet.Link // the server's interface
	trunk     simnet.Link
	in        simnet.Link
	back      simnet.Link
	told      int64           // --rate
	ticks     []time.Duration // of the receivers' clocks, in turn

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
	s := sim.New(t, seed)
	s.Rate, s.Trunk = c.told, c.trunk
	s.Out.Rate, s.Back.Loss = c.out.Rate, c.back.Loss
	s.Back.Delay += c.trunk.Delay
	s.AddFile("f", c.mib*sim.MiB)
	hosts := s.AddHosts(c.receivers, c.in)
	for i, h := range hosts {
		if len(c.ticks) > 0 {
			h.Tick = c.ticks[i%len(c.ticks)]
		}
	}
	sim.Listen(hosts)
	s.Push("f", sender.PushOptions{Expect: c.receivers})
	took := s.Await(hosts, 1, 10*time.Minute)
	loss := 1 - (1-c.in.Loss)*(1-c.trunk.Loss)
	return sim.Efficiency(c.mib*sim.MiB, c.bottleneck(), loss, c.trunk.Delay+c.in.Delay, took), s.Cost(c.mib * sim.MiB)
}

var gigabit = simnet.Link{Rate: 1000 * sim.Mbit}

var courses = []course{
	{name: "gigabit", receivers: 2, mib: 128, out: gigabit, efficiency: 0.97, cost: 1.05},
	{name: "ten gigabits", receivers: 1, mib: 256, out: simnet.Link{Rate: 10000 * sim.Mbit}, efficiency: 0.88,
		cost: 1.05},
	{name: "lossy", receivers: 16, mib: 16, out: simnet.Link{Rate: 40 * sim.Mbit}, in: simnet.Link{Loss: 0.01},
		efficiency: 0.96, cost: 1.09},
	{name: "heavy loss", receivers: 16, mib: 16, out: simnet.Link{Rate: 40 * sim.Mbit}, in: simnet.Link{Loss: 0.1},
		efficiency: 0.92, cost: 1.24},
	{name: "a third lost", receivers: 4, mib: 8, out: simnet.Link{Rate: 40 * sim.Mbit}, in: simnet.Link{Loss: 0.33},
		back: simnet.Link{Loss: 0.33}, efficiency: 0.85, cost: 1.75},
	{name: "bursts", receivers: 4, mib: 16, out: simnet.Link{Rate: 40 * sim.Mbit},
		in: simnet.Link{Loss: 0.03, Burst: 20}, efficiency: 0.85, cost: 1.22},
	{name: "jitter", receivers: 4, mib: 16, out: simnet.Link{Rate: 40 * sim.Mbit},
		in: simnet.Link{Loss: 0.01, Jitter: 20 * ms}, efficiency: 0.9, cost: 1.1},
	{name: "reordering", receivers: 4, mib: 16, out: simnet.Link{Rate: 40 * sim.Mbit},
		in: simnet.Link{Jitter: 5 * ms, Reorder: true}, efficiency: 0.9, cost: 1.12},
	{name: "loss that all share", receivers: 16, mib: 16, out: simnet.Link{Rate: 40 * sim.Mbit},
		trunk: simnet.Link{Loss: 0.05}, efficiency: 0.96, cost: 1.12},
	{name: "slow ports", receivers: 8, mib: 32, out: gigabit,
		in: simnet.Link{Rate: 50 * sim.Mbit, Buffer: 20 * ms, Loss: 0.01}, efficiency: 0.96, cost: 1.09},
	{name: "slow ports, told too much", receivers: 8, mib: 32, out: gigabit,
		in: simnet.Link{Rate: 50 * sim.Mbit, Buffer: 20 * ms}, told: 1000 * sim.Mbit, efficiency: 0.93, cost: 1.2},
	{name: "one megabit", receivers: 3, mib: 2, out: gigabit, trunk: simnet.Link{Rate: 1 * sim.Mbit, Buffer: 200 * ms},
		efficiency: 0.93, cost: 1.25},
	{name: "shallow buffer", receivers: 4, mib: 32, out: gigabit,
		trunk: simnet.Link{Rate: 100 * sim.Mbit, Buffer: 2 * ms}, efficiency: 0.9, cost: 1.12},
	{name: "policer", receivers: 4, mib: 32, out: gigabit,
		trunk: simnet.Link{Rate: 50 * sim.Mbit, Buffer: 10 * ms, Policed: true}, efficiency: 0.95, cost: 1.25},
	{name: "continent", receivers: 4, mib: 64, out: gigabit, trunk: simnet.Link{Rate: 200 * sim.Mbit, Buffer: 40 * ms,
		Delay: 30 * ms, Loss: 0.001}, efficiency: 0.88, cost: 1.12},
	{name: "satellite", receivers: 8, mib: 32, out: simnet.Link{Rate: 40 * sim.Mbit},
		trunk: simnet.Link{Delay: 300 * ms}, in: simnet.Link{Loss: 0.02}, told: 40 * sim.Mbit, efficiency: 0.95,
		cost: 1.11},
	{name: "satellite, untold", receivers: 8, mib: 32, out: simnet.Link{Rate: 40 * sim.Mbit},
		trunk: simnet.Link{Delay: 250 * ms}, in: simnet.Link{Loss: 0.1}, back: simnet.Link{Loss: 0.1}, efficiency: 0.85,
		cost: 1.27},
	{name: "slow satellite, untold", receivers: 4, mib: 16, out: gigabit, trunk: simnet.Link{Rate: 8 * sim.Mbit,
		Buffer: 200 * ms, Delay: 300 * ms}, in: simnet.Link{Loss: 0.01}, efficiency: 0.88, cost: 1.25},
}

func TestCoursesAreRunNearTheLimit(t *testing.T) {
	testbed.OnlyLong(t)
	for _, c := range courses {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			for seed := range uint64(3) {
				efficiency, cost := c.run(t, seed)
				t.Logf("efficiency %.3f, cost %.3f", efficiency, cost)
				if efficiency < c.efficiency || cost > c.cost {
					t.Errorf("seed %d: want efficiency %.2f or more at a cost of %.2f or less", seed, c.efficiency,
						c.cost)
				}
			}
		})
	}
}

func TestCoarseClocksCostLittle(t *testing.T) {
	groups := [][]time.Duration{{sim.WindowsTick}, {0, sim.WindowsTick}, {ms, 4 * ms, 10 * ms}}
	for _, c := range courses {
		if c.mib > 64 || c.name != "shallow buffer" && !testbed.Long() {
			continue
		}
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			if c.back.Loss > 0 {
				c.efficiency -= 0.05 // whether the last request is lost, and waits for a timer, is luck with any clock
			}
			for seed, ticks := range groups {
				c.ticks = ticks
				efficiency, cost := c.run(t, uint64(seed))
				t.Logf("ticks %v: efficiency %.3f, cost %.3f", ticks, efficiency, cost)
				if efficiency < c.efficiency || cost > c.cost {
					t.Errorf("want efficiency %.2f or more at a cost of %.2f or less", c.efficiency, c.cost)
				}
			}
		})
	}
}

func TestLatecomersWaitAboutOneFileTime(t *testing.T) {
	s := sim.New(t, 1)
	s.Out.Rate = 40 * sim.Mbit
	s.AddFile("f", 16*sim.MiB)
	s.Start()
	hosts := s.AddHosts(16, simnet.Link{Loss: 0.01})
	for i, h := range hosts {
		s.After(time.Duration(i)*200*ms, func() { h.Get("f") })
	}
	got := sim.Efficiency(16*sim.MiB, 40*sim.Mbit, 0.01, 0, s.Await(hosts, 1, time.Minute))
	t.Logf("efficiency %.3f, cost %.3f", got, s.Cost(16*sim.MiB))
	if got < 0.93 || s.Cost(16*sim.MiB) > 2.05 {
		t.Error("the longest wait, or the cost, is too high")
	}
}

func TestLaggardsSlowNobodyAndStillFinish(t *testing.T) {
	const size = 32 * sim.MiB
	for _, c := range []struct {
		name       string
		fast, slow int
		slowIn     simnet.Link
		diskRate   float64
		slowRate   float64
		efficiency float64
	}{
		{"one slow port in eight", 7, 1, simnet.Link{Rate: 10 * sim.Mbit, Buffer: 20 * ms}, 0, 10 * sim.Mbit, 0.96},
		{"one of two", 1, 1, simnet.Link{Rate: 10 * sim.Mbit, Buffer: 20 * ms}, 0, 10 * sim.Mbit, 0.96},
		{"three in forty", 37, 3, simnet.Link{Rate: 20 * sim.Mbit, Buffer: 50 * ms}, 0, 20 * sim.Mbit, 0.96},
		{"a policed port", 7, 1, simnet.Link{Rate: 10 * sim.Mbit, Buffer: 20 * ms, Policed: true}, 0, 10 * sim.Mbit,
			0.96},
		{"a slow disk", 3, 1, simnet.Link{}, 10 * sim.Mbit, 10 * sim.Mbit, 0.85},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			s := sim.New(t, 2)
			s.Out.Rate = 100 * sim.Mbit
			s.AddFile("f", size)
			fast, slow := s.AddHosts(c.fast, simnet.Link{}), s.AddHosts(c.slow, c.slowIn)
			for _, h := range slow {
				h.Disk.Rate, h.Config.Memory = c.diskRate, 4*sim.MiB
			}
			sim.Listen(s.Hosts)
			p := s.Push("f", sender.PushOptions{})
			group := sim.Efficiency(size, 100*sim.Mbit, 0, 0, s.Await(fast, 1, time.Minute))
			laggard := sim.Efficiency(size, c.slowRate, 0, 0, s.Await(slow, 1, 2*time.Minute))
			s.AwaitEnd(p, time.Minute)
			t.Logf("efficiency %.3f, laggard %.3f", group, laggard)
			if group < c.efficiency || laggard < 0.85 || p.Err != nil {
				t.Errorf("too slow, or failed: %v", p.Err)
			}
		})
	}
}

func TestASomewhatSlowerReceiverIsWaitedFor(t *testing.T) {
	s := sim.New(t, 3)
	s.Out.Rate = 100 * sim.Mbit
	s.AddFile("f", 32*sim.MiB)
	s.AddHosts(29, simnet.Link{})
	s.AddHosts(1, simnet.Link{Rate: 70 * sim.Mbit, Buffer: 20 * ms})
	sim.Listen(s.Hosts)
	s.Push("f", sender.PushOptions{})
	got := sim.Efficiency(32*sim.MiB, 70*sim.Mbit, 0, 0, s.Await(s.Hosts, 1, time.Minute))
	t.Logf("efficiency %.3f, cost %.3f", got, s.Cost(32*sim.MiB))
	if got < 0.95 || s.Cost(32*sim.MiB) > 1.12 {
		t.Error("it was flooded, or the group crawled")
	}
}

func TestTheRateFollowsALinkThatChanges(t *testing.T) {
	// Much depends on where the change falls between two polls.
	for seed := range uint64(testbed.Pick(5, 40)) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { followChanges(t, sim.New(t, seed)) })
	}
}

func followChanges(t *testing.T, s *sim.Sim) {
	s.Out.Rate, s.Trunk = 1000*sim.Mbit, simnet.Link{Buffer: 20 * ms}
	s.AddFile("f", 128*sim.MiB)
	sim.Listen(s.AddHosts(2, simnet.Link{Loss: 0.01}))
	s.Push("f", sender.PushOptions{})
	for _, rate := range []float64{100 * sim.Mbit, 10 * sim.Mbit, 200 * sim.Mbit, 50 * sim.Mbit} {
		s.Trunk.Rate = rate
		s.Idle(700 * ms)
		before := s.Out.Bytes
		s.Idle(time.Second)
		if share := 8 * float64(s.Out.Bytes-before) / rate; share < 0.95 || share > 1.05 {
			t.Errorf("0.7 s after the link became %.0f Mbit/s, %.2f of that was being sent", rate/sim.Mbit, share)
		}
	}
}

func TestSeveralFilesShareTheRate(t *testing.T) {
	s := sim.New(t, 5)
	s.Out.Rate = 100 * sim.Mbit
	s.Start()
	hosts := s.AddHosts(6, simnet.Link{Loss: 0.01})
	for i, h := range hosts {
		name := string(rune('a' + i%3))
		if s.Files[name] == nil {
			s.AddFile(name, 8*sim.MiB)
		}
		h.Get(name)
	}
	took := s.Await(hosts, 1, time.Minute)
	if got := sim.Efficiency(3*8*sim.MiB, 100*sim.Mbit, 0.01, 0, took); got < 0.95 {
		t.Errorf("efficiency %.3f", got)
	}
	for _, h := range hosts {
		if h.DoneAt < took*9/10 {
			t.Errorf("%v was done after %v and the last after %v: the files did not share evenly", h.Address, h.DoneAt,
				took)
		}
	}
}

func TestTheCeilingIsHeldWithoutBursts(t *testing.T) {
	for _, rate := range []int64{5e3, 64e3, 1e6, 40e6, 1e9, 10e9} {
		for _, oneWay := range []bool{false, true} {
			s := sim.New(t, 6)
			// A second, or a hundred packets where those take longer; and less at rates where a second is gigabytes.
			span := min(max(time.Second, time.Duration(100*8*1466e9/rate)), time.Duration(8*32*sim.MiB*1e9/rate))
			s.Rate = rate
			s.AddFile("f", int(float64(rate)/8*span.Seconds()*1.3))
			sim.Listen(s.AddHosts(1, simnet.Link{}))
			var sent, burst, worst float64
			var last time.Duration
			s.Tap = func(packet []byte) {
				if s.Elapsed()-last > 50*time.Microsecond {
					burst = 0
				}
				last, burst = s.Elapsed(), burst+float64(len(packet)+42)
				worst = max(worst, burst)
				if s.Elapsed() > span/10 {
					sent += float64(len(packet) + 42)
				}
			}
			s.Push("f", sender.PushOptions{OneWay: oneWay})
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
		s := sim.New(t, 1)
		s.Out.Rate = 400 * sim.Mbit
		s.AddFile("f", 96*sim.MiB)
		sim.Listen(s.AddHosts(1+others, simnet.Link{}))
		s.Push("f", sender.PushOptions{})
		s.Idle(200 * ms)
		before := s.Out.Bytes
		s.Hosts[0].Paused = true
		s.Idle(time.Second)
		s.Hosts[0].Paused = false
		if sent := s.Out.Bytes - before; others == 0 && sent > 5*sim.MiB || others > 0 && sent < 30*sim.MiB {
			t.Errorf("with %d others, %d MiB were sent during the stall", others, sent/sim.MiB)
		}
		s.Await(s.Hosts, 1, time.Minute)
	}
}
