package sender_test

import (
	"errors"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/ticket"
)

const ms = time.Millisecond

func TestAPushEndsAsItsOptionsSay(t *testing.T) {
	for _, c := range []struct {
		name          string
		present       int
		options       sender.PushOptions
		want          error
		after, before time.Duration
	}{
		{"all expected", 3, sender.PushOptions{Expect: 3}, nil, sender.LingerForTheUnheard,
			sender.LingerForTheUnheard + 100*ms},
		{"whoever answers", 3, sender.PushOptions{}, nil, 0, time.Second},
		{"one is missing", 2, sender.PushOptions{Expect: 3, Timeout: 5 * time.Second}, sender.ErrIncomplete,
			5 * time.Second, 6 * time.Second},
		{"nobody", 0, sender.PushOptions{}, sender.ErrNobodyAnswered, time.Second, 5 * time.Second},
		{"gathered", 3, sender.PushOptions{Expect: 3, Gather: time.Minute}, nil, sender.LingerForTheUnheard,
			sender.LingerForTheUnheard + 100*ms},
		{"gathered in vain", 2, sender.PushOptions{Gather: 40 * time.Second}, nil, 40 * time.Second, 42 * time.Second},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := sim.New(t, 1)
			s.AddFile("f", sim.MiB)
			sim.Listen(s.AddHosts(c.present, simnet.Link{Loss: 0.02}))
			p := s.Push("f", c.options)
			s.AwaitEnd(p, 2*time.Minute)
			if !errors.Is(p.Err, c.want) || p.Delivered != c.present || s.Elapsed() < c.after ||
				s.Elapsed() > c.before {
				t.Errorf("ended after %v with %d delivered: %v", s.Elapsed(), p.Delivered, p.Err)
			}
			if took := s.Await(s.Hosts, 1, 0); c.present == c.options.Expect && took > 100*ms {
				t.Errorf("all were there, and had it only after %v", took)
			}
		})
	}
}

func TestAReceiverThatDiesIsReportedAndHoldsNobodyUp(t *testing.T) {
	s := sim.New(t, 1)
	s.Out.Rate = 100 * sim.Mbit
	s.AddFile("f", 16*sim.MiB)
	sim.Listen(s.AddHosts(3, simnet.Link{}))
	s.After(500*ms, func() { s.Hosts[0].Receiver = nil })
	p := s.Push("f", sender.PushOptions{})
	if took := s.Await(s.Hosts[1:], 1, time.Minute); took > 1600*ms {
		t.Errorf("the others took %v", took)
	}
	s.AwaitEnd(p, time.Minute)
	if !errors.Is(p.Err, sender.ErrIncomplete) || len(p.Receipts) != 3 || p.Receipts[0].Outcome != sender.Silent {
		t.Errorf("%v: %+v", p.Err, p.Receipts)
	}
}

func TestTheServerGoesQuietWhenEveryClientIsGone(t *testing.T) {
	s := sim.New(t, 1)
	s.Out.Rate = 10 * sim.Mbit
	s.AddFile("f", 16*sim.MiB)
	s.Start()
	h := s.AddHosts(1, simnet.Link{})[0]
	h.Get("f")
	s.Idle(time.Second)
	h.Receiver = nil
	s.Idle(3 * time.Second)
	before := s.Out.Packets
	s.Idle(time.Minute)
	if before < 500 || s.Out.Packets != before {
		t.Errorf("%d packets, and %d more after the client was gone", before, s.Out.Packets-before)
	}
}

func TestASourceThatChangesEndsThePush(t *testing.T) {
	s := sim.New(t, 1)
	s.Out.Rate = 100 * sim.Mbit
	s.AddFile("f", 16*sim.MiB)
	h := sim.Listen(s.AddHosts(1, simnet.Link{}))[0]
	s.After(500*ms, func() { s.Files["f"].Changed = true })
	p := s.Push("f", sender.PushOptions{})
	s.Idle(time.Second)
	if !errors.Is(p.Err, ticket.ErrChanged) || !errors.Is(h.Failure, receiver.ErrSuperseded) || h.Delivered > 0 {
		t.Errorf("sender: %v; receiver: %v", p.Err, h.Failure)
	}
}
