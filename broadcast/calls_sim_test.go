package broadcast_test

import (
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
)

// thinCourse is a push at 20 Mbit/s, whose way back has the same delay as the way out.
type thinCourse struct {
	name            string
	receivers, mib  int
	loss            float64
	kbit            float64
	delayMs, waitMs int // waitMs is the way back's buffer
	untold          bool
	efficiency      float64 // at least, in the mean of the seeds
}

func (c thinCourse) start(t *testing.T, seed uint64) (*sim.Sim, *sim.Push) {
	s := sim.New(t, seed)
	s.Out.Rate, s.Trunk.Delay = 20*sim.Mbit, time.Duration(c.delayMs)*time.Millisecond
	if !c.untold {
		s.Rate = 20 * sim.Mbit
	}
	s.Back = simnet.Link{Rate: c.kbit * 1e3, Buffer: time.Duration(c.waitMs) * time.Millisecond, Delay: s.Trunk.Delay}
	s.AddCrowdFile("f", c.mib*sim.MiB)
	sim.Listen(s.AddHosts(c.receivers, simnet.Link{Loss: c.loss}))
	return s, s.Push("f", sender.PushOptions{Expect: c.receivers})
}

var thinCourses = []thinCourse{
	{"satellite", 24, 12, 0.02, 32, 300, 1250, false, 0.88},
	{"small buffer", 24, 12, 0.02, 32, 300, 200, false, 0.88},
	{"no buffer", 24, 12, 0.02, 32, 300, 20, false, 0.85},
	{"endless buffer", 24, 24, 0.02, 32, 300, 0, false, 0.85},
	{"untold", 24, 24, 0.02, 32, 300, 1250, true, 0.82},
	{"less thin", 24, 12, 0.02, 128, 300, 700, false, 0.88},
	{"lossy", 24, 24, 0.1, 32, 300, 1250, false, 0.8},
	{"clean", 24, 12, 0, 32, 300, 1250, false, 0.97},
	{"near", 24, 12, 0.02, 32, 20, 1250, false, 0.9},
	{"few", 4, 12, 0.02, 32, 300, 1250, false, 0.92},
	{"many", 200, 24, 0.02, 32, 300, 1250, false, 0.65},
}

func TestAThinWayBackCostsLittle(t *testing.T) {
	const seeds = 3
	for _, c := range thinCourses[:testbed.Pick(1, len(thinCourses))] {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			mean := 0.0
			for seed := range uint64(seeds) {
				s, push := c.start(t, seed)
				took := s.Await(s.Hosts, 1, time.Minute)
				mean += sim.Efficiency(c.mib*sim.MiB, s.Out.Rate, c.loss, s.Trunk.Delay, took) / seeds
				s.AwaitEnd(push, 20*time.Second)
				if push.Err != nil {
					t.Errorf("seed %d: %v", seed, push.Err)
				}
			}
			t.Logf("efficiency %.3f", mean)
			if mean < c.efficiency {
				t.Errorf("want %.2f or more", c.efficiency)
			}
		})
	}
}

// watchSpacing keeps the spacing of the latest poll, and the widest of all.
func watchSpacing(s *sim.Sim) (latest, widest *time.Duration) {
	latest, widest = new(time.Duration), new(time.Duration)
	codec := s.NewCodec()
	s.Tap = func(packet []byte) {
		m, _ := codec.Decode(packet)
		if poll, ok := m.(*wire.Poll); ok {
			*latest, *widest = poll.Spacing, max(*widest, poll.Spacing)
		}
	}
	return latest, widest
}

func TestFeedbackFollowsAWayBackThatChanges(t *testing.T) {
	s, _ := thinCourse{receivers: 8, mib: 100, loss: 0.02, delayMs: 20, waitMs: 1000}.start(t, 1)
	spacing, _ := watchSpacing(s)
	s.Idle(time.Second)
	s.Back.Rate = 32e3
	s.Idle(4 * time.Second)
	out, back := s.Out.Bytes, s.Back.Bytes
	s.Idle(4 * time.Second)
	if share := 8 * float64(s.Back.Bytes-back) / 4 / s.Back.Rate; share > 1 {
		t.Errorf("feedback is %.2f of the way back", share)
	}
	if share := 8 * float64(s.Out.Bytes-out) / 4 / s.Out.Rate; share < 0.97 {
		t.Errorf("only %.2f of the way out is used", share)
	}
	s.Back.Rate = 0
	s.Idle(20 * time.Second)
	if *spacing != 0 {
		t.Errorf("the spacing is still %v", *spacing)
	}
}

func TestOtherFaultsAreNotTakenForAThinWayBack(t *testing.T) {
	for name, spoil := range map[string]func(s *sim.Sim){
		"a queue on the way out": func(s *sim.Sim) { s.Trunk.Rate = 5 * sim.Mbit },
		"loss on the way back":   func(s *sim.Sim) { s.Back.Loss = 0.33 },
		"jitter on the way back": func(s *sim.Sim) { s.Back.Jitter = 30 * time.Millisecond },
		"an outage": func(s *sim.Sim) {
			s.After(time.Second, func() { s.Trunk.Down = true })
			s.After(2*time.Second, func() { s.Trunk.Down = false })
		},
		"a busy receiver": func(s *sim.Sim) {
			s.After(time.Second, func() { s.Hosts[0].Paused = true })
			s.After(2*time.Second, func() { s.Hosts[0].Paused = false })
		},
	} {
		s, _ := thinCourse{receivers: 4, mib: 8, loss: 0.02, delayMs: 5}.start(t, 1)
		_, widest := watchSpacing(s)
		spoil(s)
		s.Await(s.Hosts, 1, time.Minute)
		if *widest > 0 {
			t.Errorf("%s: a spacing of %v", name, *widest)
		}
	}
}
