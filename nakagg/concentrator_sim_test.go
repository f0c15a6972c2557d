package nakagg_test

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
)

const ms = time.Millisecond

var (
	everySite = flag.Bool("sites", false, "run the concentrators at every rate, size and loss")
	siteSeed  = flag.Uint64("sites-seed", 1, "the seed of the concentrators' tests")
)

// sites is a transfer to receivers that are spread evenly over some concentrators.
type sites struct {
	receivers, mbit, mib int
	loss                 float64 // at every receiver and concentrator
	pull                 bool
}

func (c sites) String() string {
	return fmt.Sprintf("%dMbit,%dMiB,loss=%g,pull=%t", c.mbit, c.mib, c.loss, c.pull)
}

// layout adds concentrators, and returns those that receivers are pointed at.
type layout func(s *sim.Sim, in simnet.Link) []*sim.Concentrator

func direct(*sim.Sim, simnet.Link) []*sim.Concentrator { return nil }

func fourUnder(s *sim.Sim, upstream *sim.Concentrator, in simnet.Link) (four []*sim.Concentrator) {
	for range 4 {
		four = append(four, s.AddConcentrator(upstream, in))
	}
	return four
}

func flat(s *sim.Sim, in simnet.Link) []*sim.Concentrator { return fourUnder(s, nil, in) }

func chained(s *sim.Sim, in simnet.Link) []*sim.Concentrator {
	return fourUnder(s, s.AddConcentrator(nil, in), in)
}

type siteFigures struct {
	packets int64 // that reached the source
	cost    float64
	took    time.Duration
}

func (f siteFigures) String() string {
	return fmt.Sprintf("%d packets, cost %.3f, %v", f.packets, f.cost, f.took.Round(ms))
}

// run fails the test unless every receiver gets the file and has its receipt stored.
func (c sites) run(t *testing.T, arrange layout) siteFigures {
	t.Helper()
	s := sim.New(t, *siteSeed)
	s.Out.Rate = float64(c.mbit) * sim.Mbit
	s.AddCrowdFile("f", c.mib*sim.MiB)
	s.Start()
	concentrators := arrange(s, simnet.Link{Loss: c.loss})
	for i, h := range s.AddHosts(c.receivers, simnet.Link{Loss: c.loss}) {
		if len(concentrators) == 0 {
			h.Start()
		} else {
			h.StartBehind(concentrators[i%len(concentrators)])
		}
		if c.pull {
			h.Ask(receiver.Query{Name: "f", Timeout: 10 * time.Second})
		} else {
			h.Receiver.Listen(s.Now(), false)
		}
	}
	var p *sim.Push
	if !c.pull {
		p = s.Push("f", sender.PushOptions{})
	}
	took := s.Await(s.Hosts, 1, 2*time.Minute)
	s.Idle(10 * time.Second)
	var stored int
	err := s.DB.QueryRow(`SELECT count(DISTINCT address) FROM receipt
		WHERE outcome = 'delivered' AND host = address`).Scan(&stored)
	if err != nil || stored != c.receivers {
		t.Errorf("%d receipts have their own name and address: %v", stored, err)
	}
	if p != nil && (!p.Ended || p.Err != nil || len(p.Receipts) != c.receivers) {
		t.Errorf("the push has ended: %t, with %d receipts and error %v", p.Ended, len(p.Receipts), p.Err)
	}
	return siteFigures{s.Back.Packets, s.Cost(c.mib * sim.MiB), took}
}

func TestConcentratorsLeaveATenthOfThePackets(t *testing.T) {
	courses := []sites{{200, 100, 4, 0.01, false}}
	if testbed.Long() {
		courses = append(courses, sites{200, 1000, 4, 0.05, true}, sites{200, 20, 4, 0.05, false})
	}
	if *everySite {
		courses = nil
		for _, pull := range []bool{false, true} {
			for _, rate := range []int{20, 100, 1000} {
				for _, size := range []int{4, 16, 64} {
					courses = append(courses, sites{200, rate, size, 0.01, pull}, sites{200, rate, size, 0.05, pull})
				}
			}
		}
	}
	for _, c := range courses {
		t.Run(c.String(), func(t *testing.T) {
			t.Parallel()
			without, with := c.run(t, direct), c.run(t, flat)
			if c.pull {
				// Requests for the ticket go straight to the server, concentrators or not.
				without.packets, with.packets = without.packets-int64(c.receivers), with.packets-int64(c.receivers)
			}
			t.Logf("%v: %.1f%%; without: %v; with: %v", c, 100*float64(with.packets)/float64(without.packets), without,
				with)
			if 10*with.packets > without.packets || with.cost > without.cost*1.08 ||
				with.took > without.took*11/10+150*ms {
				t.Error("want a tenth of the packets, at about the same cost and speed")
			}
		})
	}
}

func TestConcentratorsChainAndDie(t *testing.T) {
	c := sites{receivers: 200, mbit: 20, mib: 4, loss: 0.01}
	testbed.OnlyLong(t)
	without := c.run(t, direct)
	t.Logf("without: %v", without)
	if got := c.run(t, chained); 10*got.packets > without.packets || got.took > without.took*5/4 {
		t.Errorf("a chain gives %v", got)
	} else {
		t.Logf("a chain: %v", got)
	}
	for name, victims := range map[string]func(four []*sim.Concentrator) []*sim.Concentrator{
		"one":      func(four []*sim.Concentrator) []*sim.Concentrator { return four[:1] },
		"all":      func(four []*sim.Concentrator) []*sim.Concentrator { return four },
		"upstream": func(four []*sim.Concentrator) []*sim.Concentrator { return []*sim.Concentrator{four[0].Upstream} },
	} {
		// From the start, in the middle, and while the receipts are on their way.
		for _, at := range []time.Duration{0, without.took / 2, without.took + 10*ms} {
			t.Run(fmt.Sprintf("%s at %v", name, at.Round(ms)), func(t *testing.T) {
				t.Parallel()
				got := c.run(t, func(s *sim.Sim, in simnet.Link) []*sim.Concentrator {
					four := chained(s, in)
					for _, victim := range victims(four) {
						s.After(at, func() { victim.Dead = true })
					}
					return four
				})
				t.Logf("%s at %v: %v", name, at.Round(ms), got)
				if got.took > without.took+3*time.Second {
					t.Error("want a delay of at most three seconds")
				}
			})
		}
	}
}

func TestAReceiptIsNotRepeatedForLongAfterThePushHasClosed(t *testing.T) {
	s := sim.New(t, 1)
	s.AddFile("f", sim.MiB)
	s.Start()
	hosts, via := s.AddHosts(2, simnet.Link{}), s.AddConcentrator(nil, simnet.Link{})
	for _, h := range hosts {
		h.StartBehind(via)
		h.Receiver.Listen(s.Now(), false)
	}
	unanswered := hosts[1]
	via.Mute(unanswered)
	unanswered.Deliver = func(packet []byte) { // nor does the sender's own answer come
		m, _ := s.NewCodec().Decode(packet)
		if _, isAck := m.(*wire.Ack); !isAck {
			unanswered.Handle(packet)
		}
	}
	s.AwaitEnd(s.Push("f", sender.PushOptions{Expect: 2}), time.Minute)
	unanswered.Out.Loss = 1
	before := unanswered.Out.Packets
	s.Idle(time.Minute)
	if sent := unanswered.Out.Packets - before; unanswered.Delivered != 1 || !unanswered.Receiver.Settled() ||
		sent < 1 || sent > 4 {
		t.Errorf("it sent %d more packets; want three receipts, and at most a probe of the concentrator", sent)
	}
}

func TestPackedStripesAreRepairedAsCheaplyThroughAConcentrator(t *testing.T) {
	const size = 16 * sim.MiB
	cost := func(relayed bool) float64 {
		s := sim.New(t, 1)
		s.Out.Rate = 20 * sim.Mbit
		s.AddFile("f", size)
		s.Text(s.Files["f"].Data)
		via := s.AddConcentrator(nil, simnet.Link{})
		for _, h := range s.AddHosts(4, simnet.Link{Loss: 0.05}) {
			if relayed {
				h.StartBehind(via)
			} else {
				h.Start()
			}
			h.Receiver.Listen(s.Now(), false)
		}
		s.Push("f", sender.PushOptions{})
		t.Logf("relayed %t: %v", relayed, s.Await(s.Hosts, 1, time.Minute))
		return s.Cost(size)
	}
	if without, with := cost(false), cost(true); with > 1.08*without {
		t.Errorf("it costs %.3f times the file, and %.3f without the concentrator", with, without)
	}
}
