package server

import (
	"testing"
	"time"
)

func oneWaySim(t *testing.T, seed uint64, size, receivers int, in link) *sim {
	s := newSim(t, seed)
	s.rate = 40 * mbit
	s.addFile("f", size)
	for _, h := range s.addHosts(receivers, in) {
		h.config.Silent = true
	}
	t.Cleanup(func() {
		if s.back.Packets > 0 {
			t.Errorf("silent receivers sent %d packets", s.back.Packets)
		}
	})
	return s
}

func TestOneWayReceiversFinishAsSoonAsTheyHaveEnough(t *testing.T) {
	s := oneWaySim(t, 1, 16*mib, 8, link{Loss: 0.05})
	listen(s.hosts)
	p := s.push("f", PushOptions{OneWay: true, Parity: 0.19})
	got := efficiency(16*mib, 40*mbit, 0.05, 0, s.await(s.hosts, 1, time.Minute))
	s.awaitEnd(p, time.Minute)
	t.Logf("efficiency %.3f, cost %.3f", got, s.cost(16*mib))
	if got < 0.92 || s.cost(16*mib) > 1.19*1.05 || p.err != nil {
		t.Errorf("too slow, over the budget, or failed: %v", p.err)
	}
}

func TestOneWaySurvivesRandomLossAndASecondsOutage(t *testing.T) {
	for _, at := range []time.Duration{0, 5 * time.Second, 13 * time.Second, 15500 * ms} {
		s := oneWaySim(t, uint64(at), 64*mib, 2, link{Loss: 0.02})
		listen(s.hosts)
		s.After(at, func() { s.trunk.Down = true })
		s.After(at+time.Second, func() { s.trunk.Down = false })
		s.push("f", PushOptions{OneWay: true, Parity: 0.2})
		s.await(s.hosts, 1, time.Minute)
	}
}

func TestRepeatsAreWholePassesSoThatOneOutageCannotTakeEveryCopy(t *testing.T) {
	s := oneWaySim(t, 2, 4*mib, 2, link{})
	listen(s.hosts)
	s.After(500*ms, func() { s.trunk.Down = true })
	s.After(1300*ms, func() { s.trunk.Down = false })
	p := s.push("f", PushOptions{OneWay: true, Repeat: 2})
	s.await(s.hosts, 1, time.Minute)
	s.awaitEnd(p, time.Minute)
	if cost := s.cost(4 * mib); cost < 2 || cost > 2.1 {
		t.Errorf("two passes cost %.2f times the file", cost)
	}
}

func TestOneWayOfAnySizeArrives(t *testing.T) {
	for _, size := range []int{0, 1, 1408, 1409, 20000, 213 * 1408, 213*1408 + 1} {
		s := oneWaySim(t, uint64(size), size, 20, link{Loss: 0.05})
		listen(s.hosts)
		s.push("f", PushOptions{OneWay: true, Parity: 0.2})
		s.await(s.hosts, 1, time.Minute)
	}
}
