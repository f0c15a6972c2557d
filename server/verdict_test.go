package server

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

func TestABusyListenerIsWaitedFor(t *testing.T) {
	for idle := range 2 {
		t.Run(fmt.Sprint(idle, " others"), func(t *testing.T) {
			s, hosts := slowPushSim(t, 1+idle)
			hosts[0].busy = func() bool { return s.Elapsed() < time.Minute }
			hosts[0].out.Loss = 0.1
			listen(hosts)
			s.wantEnd(s.push("f", PushOptions{}), nil, outcomes{Delivered: len(hosts)})
		})
	}
}

func TestABusyListenerThatLeavesHoldsNobodyUp(t *testing.T) {
	s, hosts := slowPushSim(t, 2)
	hosts[0].busy = func() bool { return true }
	listen(hosts)
	s.After(20*time.Second, func() { hosts[0].receiver.Stop(s.Now(), errors.New("stopped")) })
	s.wantEnd(s.push("f", PushOptions{}), nil, outcomes{Delivered: 1, Refused: 1})
	if s.Elapsed() > 22*time.Second {
		t.Errorf("the push ended after %v", s.Elapsed())
	}
}

func TestABusyListenerThatDiesFailsThePush(t *testing.T) {
	s, hosts := slowPushSim(t, 2)
	hosts[0].busy = func() bool { return true }
	listen(hosts)
	s.After(20*time.Second, func() { hosts[0].receiver = nil })
	p := s.push("f", PushOptions{})
	s.wantEnd(p, ErrIncomplete, outcomes{Delivered: 1, Silent: 1})
	if r := p.receiptWith(Silent); !strings.Contains(r.Detail, "busy") {
		t.Errorf("%+v", r)
	}
}

func TestAListenerWithOneDestinationTakesPushesInTheirOrder(t *testing.T) {
	names := strings.Fields("a b c d e f g h")
	for seed := range uint64(10) {
		s := newSim(t, seed)
		h := s.addHosts(1, link{Loss: 0.2})[0]
		h.config.InOrder, h.busy = true, func() bool { return len(h.accepted) > h.delivered }
		for _, name := range names {
			s.addFile(name, 50_000)
			s.push(name, PushOptions{Expect: 1})
		}
		s.After(s.Within(time.Second), func() { listen(s.hosts) })
		s.await(s.hosts, len(names), time.Minute)
		if !slices.Equal(h.accepted, names) {
			t.Errorf("seed %d: it took %v", seed, h.accepted)
		}
	}
}

func TestARefusalFailsAPushOnlyWhereThatMachineMatters(t *testing.T) {
	for _, c := range []struct {
		name    string
		others  int
		options PushOptions
		want    error
	}{
		{"alone", 0, PushOptions{}, ErrIncomplete},
		{"a bystander", 1, PushOptions{}, nil},
		{"named", 1, PushOptions{To: []string{"10.0.0.2", "10.0.0.3"}, Timeout: 10 * time.Second}, ErrIncomplete},
		{"named, and one is enough", 1, PushOptions{To: []string{"10.0.0.2", "10.0.0.3"}, Expect: 1}, nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, hosts := slowPushSim(t, 1+c.others)
			_, trusting := simKeys(false, true)
			hosts[0].codec = native.New(trusting)
			listen(hosts)
			want := outcomes{Refused: 1}
			if c.others > 0 {
				want[Delivered] = c.others
			}
			p := s.push("f", c.options)
			s.wantEnd(p, c.want, want)
			if r := p.receiptWith(Refused); !strings.Contains(r.Detail, "--sign") || r.Host != "10.0.0.2" {
				t.Errorf("%+v", r)
			}
		})
	}
}

func TestAPushSaysWhenAListenerCannotReadIt(t *testing.T) {
	shared, _ := simKeys(true, false)
	other := native.Keys{Shared: make([]byte, 32)}
	for advice, c := range map[string]struct{ sender, listener native.Keys }{
		"has no shared key":            {sender: shared},
		"takes only what is encrypted": {listener: shared},
		"has another shared key":       {shared, other},
	} {
		s, hosts := slowPushSim(t, 1)
		s.newServerCodec, hosts[0].codec = func() wire.Codec { return native.New(c.sender) }, native.New(c.listener)
		listen(hosts)
		p := s.push("f", PushOptions{})
		s.wantEnd(p, ErrNobodyAnswered, outcomes{})
		if !strings.Contains(p.err.Error(), "10.0.0.2 "+advice) {
			t.Errorf("want %q: %v", advice, p.err)
		}
	}
}
