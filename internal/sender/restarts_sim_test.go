package sender_test

import (
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
)

func TestAListenerThatRestartsBeforeItsCheckInHoldsNoStreamUp(t *testing.T) {
	s, hosts := slowPushSim(t, 1)
	sim.Listen(hosts)
	s.After(10*ms, func() { sim.Listen(hosts) })
	options := sender.PushOptions{Expect: 1, Timeout: 20 * time.Second}
	p := pushStream(s, &sim.Stream{Backlog: sim.MiB, BytesEachTenMs: sim.MiB}, options)
	wantEnd(s, p, nil, outcomes{sender.Delivered: 1})
}

func TestAListenerThatHasJustRestartedIsListedOnce(t *testing.T) {
	for name, at := range map[string]time.Duration{"before its check-in": 10 * ms, "after it": time.Second} {
		t.Run(name, func(t *testing.T) {
			s, hosts := slowPushSim(t, 1)
			sim.Listen(hosts)
			p := s.Push("f", sender.PushOptions{})
			s.Idle(at)
			hosts[0].Identity = 0 // so that the new process has not said who it is, whenever it is heard
			sim.Listen(hosts)
			s.Run(time.Minute, func() bool { return len(p.Running.Peers()) == 2 })
			p.Cancel()
			if len(p.Receipts) != 1 {
				t.Errorf("%+v", p.Receipts)
			}
		})
	}
}

func TestAJobThatIsTakenUpHearsOfADeliveryDuringTheOutage(t *testing.T) {
	s := sim.New(t, 1)
	s.AddFile("f", 1000)
	hosts := sim.Listen(s.AddHosts(2, simnet.Link{}))
	hosts[1].Out.Down = true
	first := s.Push("f", sender.PushOptions{})
	s.Run(time.Minute, func() bool { return first.Running.Status(s.Now()).Delivered == 1 })
	s.Engine = nil
	s.Idle(1500 * ms)
	hosts[1].Out.Down = false

	s.Start()
	file := s.Open("f", sender.PushOptions{})
	earlier, err := sender.ReadProgress(s.DB, file, true)
	if err != nil {
		t.Fatal(err)
	}
	p := s.PushOpened(file, sender.PushRequest{Job: &sender.Job{Submitted: s.Now(), Earlier: earlier}})
	wantEnd(s, p, nil, outcomes{sender.Delivered: 2})
}

func TestAShortPushCountsAListenerWhoseConcentratorIsDead(t *testing.T) {
	s := sim.New(t, 1)
	s.AddFile("f", 1000)
	hosts, via := s.AddHosts(2, simnet.Link{}), s.AddConcentrator(nil, simnet.Link{})
	sim.Listen(hosts[:1])
	hosts[1].StartBehind(via)
	hosts[1].Receiver.Listen(s.Now(), false)
	via.Dead = true
	wantEnd(s, s.Push("f", sender.PushOptions{}), nil, outcomes{sender.Delivered: 2})
}
