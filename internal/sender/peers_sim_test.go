package sender_test

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
)

// slowPushSim has a file "f" that takes about three seconds.
func slowPushSim(t *testing.T, receivers int) (*sim.Sim, []*sim.Host) {
	s := sim.New(t, 1)
	s.Out.Rate = 10 * sim.Mbit
	s.AddFile("f", 4*sim.MiB)
	return s, s.AddHosts(receivers, simnet.Link{})
}

// outcomes counts a push's receipts.
type outcomes map[sender.Outcome]int

func wantEnd(s *sim.Sim, p *sim.Push, err error, want outcomes) {
	s.T.Helper()
	s.AwaitEnd(p, 2*time.Minute)
	got := outcomes{}
	for _, r := range p.Receipts {
		got[r.Outcome]++
	}
	if !errors.Is(p.Err, err) || !maps.Equal(got, want) {
		s.T.Fatalf("the push ended with %v and %v, want %v and %v", p.Err, got, err, want)
	}
}

func receiptWith(p *sim.Push, outcome sender.Outcome) sender.Receipt {
	return p.Receipts[slices.IndexFunc(p.Receipts, func(r sender.Receipt) bool { return r.Outcome == outcome })]
}

func TestAListenerThatRestartsIsOneReceiver(t *testing.T) {
	for name, at := range map[string]time.Duration{"half way": 1500 * ms, "after its receipt": 6 * time.Second} {
		t.Run(name, func(t *testing.T) {
			s, hosts := slowPushSim(t, 1)
			sim.Listen(hosts)
			s.After(at, func() { sim.Listen(hosts) })
			p := s.Push("f", sender.PushOptions{Expect: 2, Timeout: 30 * time.Second})
			wantEnd(s, p, sender.ErrIncomplete, outcomes{sender.Delivered: 1})
			var stored int
			if err := s.DB.QueryRow(`SELECT count(*) FROM receipt`).Scan(&stored); err != nil || stored != 1 ||
				len(hosts[0].Accepted) != 2 {
				t.Errorf("%d receipts are stored for %d processes: %v", stored, len(hosts[0].Accepted), err)
			}
		})
	}
}

func TestARestartAtAnotherAddressIsTheSameReceiver(t *testing.T) {
	s, hosts := slowPushSim(t, 2)
	hosts[1].Identity = hosts[0].Identity
	sim.Listen(hosts[:1])
	s.After(time.Second, func() { hosts[0].Receiver = nil })
	s.After(2*time.Second, func() { sim.Listen(hosts[1:]) })
	wantEnd(s, s.Push("f", sender.PushOptions{}), nil, outcomes{sender.Delivered: 1})
}

func TestClonesWithOneIdentityCountApart(t *testing.T) {
	s, hosts := slowPushSim(t, 5)
	for _, h := range sim.Listen(hosts) {
		h.Identity = 7
	}
	wantEnd(s, s.Push("f", sender.PushOptions{Expect: 5}), nil, outcomes{sender.Delivered: 5})
}

func twoDestinationsSim(t *testing.T) (*sim.Sim, []*sim.Host) {
	s, hosts := slowPushSim(t, 2)
	second := hosts[1]
	second.MoveTo(netip.AddrPortFrom(hosts[0].Address.Addr(), second.Address.Port()+1))
	return s, hosts
}

func TestDestinationsOnOneMachineCountApart(t *testing.T) {
	s, hosts := twoDestinationsSim(t)
	sim.Listen(hosts)
	wantEnd(s, s.Push("f", sender.PushOptions{Expect: 2}), nil, outcomes{sender.Delivered: 2})
}

func TestAReceiptThatWasLostComesFromTheNextProcess(t *testing.T) {
	s, hosts := slowPushSim(t, 1)
	hosts[0].HadAll = true
	sim.Listen(hosts)
	wantEnd(s, s.Push("f", sender.PushOptions{Expect: 1}), nil, outcomes{sender.Delivered: 1})
	if len(hosts[0].Accepted) > 0 {
		t.Error("the push was taken again")
	}
}

// In a group of forty, most receivers of a clean link never report.
func TestWhicheverMachineDiesIsNamed(t *testing.T) {
	for _, relayed := range []bool{false, true} {
		for victim := range 4 {
			t.Run(fmt.Sprintf("relayed=%t,%d", relayed, victim), func(t *testing.T) {
				s, hosts := slowPushSim(t, 40)
				c := s.AddConcentrator(nil, simnet.Link{})
				for _, h := range hosts {
					if relayed {
						h.StartBehind(c)
					} else {
						h.Start()
					}
					h.Receiver.Listen(s.Now(), false)
				}
				dead := hosts[victim]
				s.After(2*time.Second, func() {
					dead.Receiver = nil
					c.Mute(dead)
				})
				p := s.Push("f", sender.PushOptions{Expect: 39})
				wantEnd(s, p, sender.ErrIncomplete, outcomes{sender.Delivered: 39, sender.Silent: 1})
				name := dead.Address.Addr().String()
				if r := receiptWith(p, sender.Silent); r.Host != name ||
					!strings.Contains(p.Err.Error(), name+": silent") {
					t.Errorf("%+v: %v", r, p.Err)
				}
			})
		}
	}
}

func TestAPushThatHasItsNumberWaitsForASlowMachineThatBegan(t *testing.T) {
	s, hosts := slowPushSim(t, 3)
	hosts[2].In = simnet.Link{Rate: sim.Mbit, Buffer: 20 * ms}
	sim.Listen(hosts)
	wantEnd(s, s.Push("f", sender.PushOptions{Expect: 2}), nil, outcomes{sender.Delivered: 3})
}

func TestAPushThatEndsEarlyTellsTheLivingFromTheLost(t *testing.T) {
	for name, end := range map[string]error{"cancelled": sender.ErrCancelled, "out of time": sender.ErrIncomplete} {
		t.Run(name, func(t *testing.T) {
			s, hosts := slowPushSim(t, 12)
			s.Out.Rate = sim.Mbit
			sim.Listen(hosts)
			s.After(time.Second, func() { hosts[0].Receiver = nil })
			p := s.Push("f", sender.PushOptions{Timeout: 15 * time.Second})
			if errors.Is(end, sender.ErrCancelled) {
				s.After(12*time.Second, p.Cancel)
			}
			wantEnd(s, p, end, outcomes{sender.Cancelled: 11, sender.Silent: 1})
		})
	}
}

// checkInCounter is a server's codec that counts the check-ins that come.
type checkInCounter struct {
	wire.Codec
	checkIns int
}

func (c *checkInCounter) Decode(packet []byte) (wire.Message, error) {
	m, err := c.Codec.Decode(packet)
	if _, ok := m.(*wire.Presence); ok {
		c.checkIns++
	}
	return m, err
}

func TestCheckInsStayWithinAHundredASecond(t *testing.T) {
	s, hosts := slowPushSim(t, 500)
	s.Out.Rate = sim.Mbit
	s.AddFile("f", 2*sim.MiB)
	heard := &checkInCounter{Codec: s.NewServerCodec()}
	s.NewServerCodec = func() wire.Codec { return heard }
	sim.Listen(hosts)
	p := s.Push("f", sender.PushOptions{Expect: len(hosts)})
	s.Idle(10 * time.Second)
	if known, sent := len(p.Running.Peers()), heard.checkIns; known != len(hosts) || sent > 1000 {
		t.Errorf("%d receivers are known after %d check-ins", known, sent)
	}
}

func TestAListenerWithNoIdentityCountsByItsProcess(t *testing.T) {
	s, hosts := slowPushSim(t, 2)
	for _, h := range sim.Listen(hosts) {
		h.Identity = wire.ReceiverID(0)
	}
	wantEnd(s, s.Push("f", sender.PushOptions{Expect: 2}), nil, outcomes{sender.Delivered: 2})
}

func TestTwoDestinationsDoNotStandInForANamedMachine(t *testing.T) {
	s, hosts := twoDestinationsSim(t)
	sim.Listen(hosts)
	p := s.Push("f", sender.PushOptions{To: []string{"10.0.0.2", "pc2"}, Expect: 2, Timeout: 10 * time.Second})
	wantEnd(s, p, sender.ErrIncomplete, outcomes{sender.Delivered: 2, sender.Absent: 1})
}

func TestAMachineMayBeNamedByAnotherOfItsAddresses(t *testing.T) {
	s, hosts := slowPushSim(t, 1)
	sim.Listen(hosts)
	wantEnd(s, s.Push("f", sender.PushOptions{To: []string{"192.0.2.9"}}), nil, outcomes{sender.Delivered: 1})
}
