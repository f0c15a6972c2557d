package sender_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

func TestABusyListenerIsWaitedFor(t *testing.T) {
	for idle := range 2 {
		t.Run(fmt.Sprint(idle, " others"), func(t *testing.T) {
			s, hosts := slowPushSim(t, 1+idle)
			hosts[0].Busy = func() bool { return s.Elapsed() < time.Minute }
			hosts[0].Out.Loss = 0.1
			sim.Listen(hosts)
			wantEnd(s, s.Push("f", sender.PushOptions{}), nil, outcomes{sender.Delivered: len(hosts)})
		})
	}
}

func TestABusyListenerThatLeavesHoldsNobodyUp(t *testing.T) {
	s, hosts := slowPushSim(t, 2)
	hosts[0].Busy = func() bool { return true }
	sim.Listen(hosts)
	s.After(20*time.Second, func() { hosts[0].Receiver.Stop(s.Now(), errors.New("stopped")) })
	wantEnd(s, s.Push("f", sender.PushOptions{}), nil, outcomes{sender.Delivered: 1, sender.Refused: 1})
	if s.Elapsed() > 22*time.Second {
		t.Errorf("the push ended after %v", s.Elapsed())
	}
}

func TestABusyListenerThatDiesFailsThePush(t *testing.T) {
	s, hosts := slowPushSim(t, 2)
	hosts[0].Busy = func() bool { return true }
	sim.Listen(hosts)
	s.After(20*time.Second, func() { hosts[0].Receiver = nil })
	p := s.Push("f", sender.PushOptions{})
	wantEnd(s, p, sender.ErrIncomplete, outcomes{sender.Delivered: 1, sender.Silent: 1})
	if r := receiptWith(p, sender.Silent); !strings.Contains(r.Detail, "busy") {
		t.Errorf("%+v", r)
	}
}

func TestAListenerWithOneDestinationTakesPushesInTheirOrder(t *testing.T) {
	names := strings.Fields("a b c d e f g h")
	for seed := range uint64(10) {
		s := sim.New(t, seed)
		h := s.AddHosts(1, simnet.Link{Loss: 0.2})[0]
		h.Config.InOrder, h.Busy = true, func() bool { return len(h.Accepted) > h.Delivered }
		for _, name := range names {
			s.AddFile(name, 50_000)
			s.Push(name, sender.PushOptions{Expect: 1})
		}
		s.After(s.Within(time.Second), func() { sim.Listen(s.Hosts) })
		s.Await(s.Hosts, len(names), time.Minute)
		if !slices.Equal(h.Accepted, names) {
			t.Errorf("seed %d: it took %v", seed, h.Accepted)
		}
	}
}

func TestARefusalFailsAPushOnlyWhereThatMachineMatters(t *testing.T) {
	for _, c := range []struct {
		name    string
		others  int
		options sender.PushOptions
		want    error
	}{
		{"alone", 0, sender.PushOptions{}, sender.ErrIncomplete},
		{"a bystander", 1, sender.PushOptions{}, nil},
		{"named", 1, sender.PushOptions{To: []string{"10.0.0.2", "10.0.0.3"}, Timeout: 10 * time.Second},
			sender.ErrIncomplete},
		{"named, and one is enough", 1, sender.PushOptions{To: []string{"10.0.0.2", "10.0.0.3"}, Expect: 1}, nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, hosts := slowPushSim(t, 1+c.others)
			_, trusting := sim.Keys(false, true)
			hosts[0].Codec = native.New(trusting)
			sim.Listen(hosts)
			want := outcomes{sender.Refused: 1}
			if c.others > 0 {
				want[sender.Delivered] = c.others
			}
			p := s.Push("f", c.options)
			wantEnd(s, p, c.want, want)
			if r := receiptWith(p, sender.Refused); !strings.Contains(r.Detail, "--sign") || r.Host != "10.0.0.2" {
				t.Errorf("%+v", r)
			}
		})
	}
}

func TestAPushSaysWhenAListenerCannotReadIt(t *testing.T) {
	shared, _ := sim.Keys(true, false)
	other := native.Keys{Shared: make([]byte, 32)}
	for advice, c := range map[string]struct{ sender, listener native.Keys }{
		"has no shared key":            {sender: shared},
		"takes only what is encrypted": {listener: shared},
		"has another shared key":       {shared, other},
	} {
		s, hosts := slowPushSim(t, 1)
		s.NewServerCodec, hosts[0].Codec = func() wire.Codec { return native.New(c.sender) }, native.New(c.listener)
		sim.Listen(hosts)
		p := s.Push("f", sender.PushOptions{})
		wantEnd(s, p, sender.ErrNobodyAnswered, outcomes{})
		if !strings.Contains(p.Err.Error(), "10.0.0.2 "+advice) {
			t.Errorf("want %q: %v", advice, p.Err)
		}
	}
}
