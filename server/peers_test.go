package server

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

// slowPushSim has a file "f" that takes about three seconds.
func slowPushSim(t *testing.T, receivers int) (*sim, []*host) {
	s := newSim(t, 1)
	s.out.Rate = 10 * mbit
	s.addFile("f", 4*mib)
	return s, s.addHosts(receivers, link{})
}

// outcomes counts a push's receipts.
type outcomes map[Outcome]int

func (s *sim) wantEnd(p *simPush, err error, want outcomes) {
	s.t.Helper()
	s.awaitEnd(p, 2*time.Minute)
	got := outcomes{}
	for _, r := range p.Receipts {
		got[r.Outcome]++
	}
	if !errors.Is(p.err, err) || !maps.Equal(got, want) {
		s.t.Fatalf("the push ended with %v and %v, want %v and %v", p.err, got, err, want)
	}
}

func (p *simPush) receiptWith(outcome Outcome) Receipt {
	return p.Receipts[slices.IndexFunc(p.Receipts, func(r Receipt) bool { return r.Outcome == outcome })]
}

func TestAListenerThatRestartsIsOneReceiver(t *testing.T) {
	for name, at := range map[string]time.Duration{"half way": 1500 * ms, "after its receipt": 6 * time.Second} {
		t.Run(name, func(t *testing.T) {
			s, hosts := slowPushSim(t, 1)
			listen(hosts)
			s.After(at, func() { listen(hosts) })
			p := s.push("f", PushOptions{Expect: 2, Timeout: 30 * time.Second})
			s.wantEnd(p, ErrIncomplete, outcomes{Delivered: 1})
			var stored int
			if err := s.db.QueryRow(`SELECT count(*) FROM receipt`).Scan(&stored); err != nil || stored != 1 || len(hosts[0].accepted) != 2 {
				t.Errorf("%d receipts are stored for %d processes: %v", stored, len(hosts[0].accepted), err)
			}
		})
	}
}

func TestARestartAtAnotherAddressIsTheSameReceiver(t *testing.T) {
	s, hosts := slowPushSim(t, 2)
	hosts[1].identity = hosts[0].identity
	listen(hosts[:1])
	s.After(time.Second, func() { hosts[0].receiver = nil })
	s.After(2*time.Second, func() { listen(hosts[1:]) })
	s.wantEnd(s.push("f", PushOptions{}), nil, outcomes{Delivered: 1})
}

func TestClonesWithOneIdentityCountApart(t *testing.T) {
	s, hosts := slowPushSim(t, 5)
	for _, h := range listen(hosts) {
		h.identity = 7
	}
	s.wantEnd(s.push("f", PushOptions{Expect: 5}), nil, outcomes{Delivered: 5})
}

func twoDestinationsSim(t *testing.T) (*sim, []*host) {
	s, hosts := slowPushSim(t, 2)
	second := hosts[1]
	second.address = netip.AddrPortFrom(hosts[0].address.Addr(), second.address.Port()+1)
	s.byAddress[second.address] = second
	return s, hosts
}

func TestDestinationsOnOneMachineCountApart(t *testing.T) {
	s, hosts := twoDestinationsSim(t)
	listen(hosts)
	s.wantEnd(s.push("f", PushOptions{Expect: 2}), nil, outcomes{Delivered: 2})
}

func TestAReceiptThatWasLostComesFromTheNextProcess(t *testing.T) {
	s, hosts := slowPushSim(t, 1)
	hosts[0].had = true
	listen(hosts)
	s.wantEnd(s.push("f", PushOptions{Expect: 1}), nil, outcomes{Delivered: 1})
	if len(hosts[0].accepted) > 0 {
		t.Error("the push was taken again")
	}
}

// In a group of forty, most receivers of a clean link never report.
func TestWhicheverMachineDiesIsNamed(t *testing.T) {
	for _, relayed := range []bool{false, true} {
		for victim := range 4 {
			t.Run(fmt.Sprintf("relayed=%t,%d", relayed, victim), func(t *testing.T) {
				s, hosts := slowPushSim(t, 40)
				c := s.addConcentrator(nil, link{})
				for _, h := range hosts {
					if relayed {
						h.startBehind(c)
					} else {
						h.start()
					}
					h.receiver.Listen(s.Now(), false)
				}
				dead := hosts[victim]
				s.After(2*time.Second, func() { dead.receiver, c.below[dead.address] = nil, func([]byte) {} })
				p := s.push("f", PushOptions{Expect: 39})
				s.wantEnd(p, ErrIncomplete, outcomes{Delivered: 39, Silent: 1})
				name := dead.address.Addr().String()
				if r := p.receiptWith(Silent); r.Host != name || !strings.Contains(p.err.Error(), name+": silent") {
					t.Errorf("%+v: %v", r, p.err)
				}
			})
		}
	}
}

func TestAPushThatHasItsNumberWaitsForASlowMachineThatBegan(t *testing.T) {
	s, hosts := slowPushSim(t, 3)
	hosts[2].in = link{Rate: mbit, Buffer: 20 * ms}
	listen(hosts)
	s.wantEnd(s.push("f", PushOptions{Expect: 2}), nil, outcomes{Delivered: 3})
}

func TestAPushThatEndsEarlyTellsTheLivingFromTheLost(t *testing.T) {
	for name, end := range map[string]error{"cancelled": ErrCancelled, "out of time": ErrIncomplete} {
		t.Run(name, func(t *testing.T) {
			s, hosts := slowPushSim(t, 12)
			s.out.Rate = mbit
			listen(hosts)
			s.After(time.Second, func() { hosts[0].receiver = nil })
			p := s.push("f", PushOptions{Timeout: 15 * time.Second})
			if errors.Is(end, ErrCancelled) {
				s.After(12*time.Second, func() { s.engine.abort(s.Now(), s.engine.jobs[0], ErrCancelled) })
			}
			s.wantEnd(p, end, outcomes{Cancelled: 11, Silent: 1})
		})
	}
}

func TestCheckInsStayWithinAHundredASecond(t *testing.T) {
	s, hosts := slowPushSim(t, 500)
	s.out.Rate = mbit
	s.addFile("f", 2*mib)
	heard := transcribe(s)
	listen(hosts)
	s.push("f", PushOptions{Expect: len(hosts)})
	s.idle(10 * time.Second)
	if known, sent := len(s.engine.jobs[0].peers), heard.presences; known != len(hosts) || sent > 1000 {
		t.Errorf("%d receivers are known after %d check-ins", known, sent)
	}
}

func TestAListenerWithNoIdentityCountsByItsProcess(t *testing.T) {
	s, hosts := slowPushSim(t, 2)
	for _, h := range listen(hosts) {
		h.identity = wire.ReceiverID(0)
	}
	s.wantEnd(s.push("f", PushOptions{Expect: 2}), nil, outcomes{Delivered: 2})
}

func TestTwoDestinationsDoNotStandInForANamedMachine(t *testing.T) {
	s, hosts := twoDestinationsSim(t)
	listen(hosts)
	p := s.push("f", PushOptions{To: []string{"10.0.0.2", "pc2"}, Expect: 2, Timeout: 10 * time.Second})
	s.wantEnd(p, ErrIncomplete, outcomes{Delivered: 2, Absent: 1})
}

func TestAMachineMayBeNamedByAnotherOfItsAddresses(t *testing.T) {
	s, hosts := slowPushSim(t, 1)
	listen(hosts)
	s.wantEnd(s.push("f", PushOptions{To: []string{"192.0.2.9"}}), nil, outcomes{Delivered: 1})
}
