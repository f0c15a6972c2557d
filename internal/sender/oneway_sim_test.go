package sender_test

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/oneway"
	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
)

var usualOneWay = sender.PushOptions{OneWay: true, Parity: 0.2}

// planned returns the options with the parity that they choose for the file "f".
func planned(t *testing.T, s *sim.Sim, o sender.PushOptions) (sender.PushOptions, oneway.Plan) {
	t.Helper()
	o.OneWay = true
	plan, _, err := o.Plan(wire.Layout{Size: int64(len(s.Files["f"].Data)), BlockSize: s.BlockSize}, float64(s.Rate)/8)
	if err != nil {
		t.Fatal(err)
	}
	o.Parity = plan.Parity
	return o, plan
}

// fade takes a host's link down for a while, from that long after now.
func fade(s *sim.Sim, h *sim.Host, after, length time.Duration) {
	s.After(after, func() { h.In.Down = true })
	s.After(after+length, func() { h.In.Down = false })
}

func delivered(hosts []*sim.Host) (files int) {
	for _, h := range hosts {
		files += h.Delivered
	}
	return files
}

func pushFiles(s *sim.Sim, from, to, size int, o sender.PushOptions) (last *sim.Push) {
	for n := from; n < to; n++ {
		s.AddFile(fmt.Sprint("f", n), size)
		last = s.Push(fmt.Sprint("f", n), o)
	}
	return last
}

func TestARepeatSurvivesAFadeAsLongAsAPass(t *testing.T) {
	s := sim.NewOneWay(t, 1, 3*sim.MiB, 12, simnet.Link{Loss: 0.03})
	o, plan := planned(t, s, sender.PushOptions{Loss: 0.03, Repeat: 2})
	for i, h := range sim.Listen(s.Hosts) {
		fade(s, h, plan.Duration()*time.Duration(i)/11, plan.Duration()*9/10)
	}
	s.Push("f", o)
	s.Await(s.Hosts, 1, time.Minute)
}

func TestLossWithAPeriodIsNoWorseThanRandomLoss(t *testing.T) {
	for _, stripes := range []int{1, 2, 16, 48} {
		s := sim.NewOneWay(t, 1, stripes*213*sender.DefaultBlockSize, 6, simnet.Link{})
		for i, h := range sim.Listen(s.Hosts) {
			period, blocks := []int{16, 17, 24, 32, 48, 64}[i], 0
			h.Alter(func(*wire.Block) bool { blocks++; return blocks%period != 3 })
		}
		s.Push("f", usualOneWay)
		s.Await(s.Hosts, 1, time.Minute)
	}
}

func TestPushesOfOneVersionAddUp(t *testing.T) {
	for name, c := range map[string]struct {
		size, files int
		hearsEnd    bool
	}{"a large file": {2 * sim.MiB, 1, true}, "its end unheard": {2 * sim.MiB, 1, false}, "small files": {200_000, 8, true}} {
		t.Run(name, func(t *testing.T) {
			s := sim.NewOneWay(t, 1, 0, 1, simnet.Link{Loss: 0.25})
			h, o := sim.Listen(s.Hosts)[0], usualOneWay
			o.Interleave = c.files > 1
			for n := range c.files {
				s.AddFile(fmt.Sprint("f", n), c.size)
			}
			for try := range 2 {
				s.Start()
				var pushes []*sim.Push
				for n := range c.files {
					file := s.Open(fmt.Sprint("f", n), o)
					file.Ticket().Number, file.Ticket().Serial[15] = uint32(100*try+n+1), byte(try)
					pushes = append(pushes, s.PushOpened(file, sender.PushRequest{Options: o}))
				}
				if !c.hearsEnd && try == 0 {
					s.Idle(500 * ms)
					continue
				}
				for _, p := range pushes {
					s.AwaitEnd(p, time.Minute)
				}
				s.Idle(100 * ms)
				if want := try * c.files; h.Delivered != want {
					t.Fatalf("%d files after %d pushes, want %d: %v", h.Delivered, try+1, want, h.Failure)
				}
			}
		})
	}
}

// The odds are for the worst moment, so they may be somewhat below what is seen, and never above.
// They are also checked at a higher loss than was planned for, where enough receivers fail to count them.
func TestTheOddsOfSurvivingAnOutageHold(t *testing.T) {
	t.Parallel()
	const receivers, outage = 50, 8 * time.Second
	seeds := testbed.Pick(2, 20)
	for _, size := range []int{1, 3000, 100_000, 700_000} {
		for _, aim := range []float64{0.9999, 0.5} {
			whole, odds := 0, 0.0
			for seed := range seeds {
				s := sim.NewOneWay(t, uint64(seed), size, receivers, simnet.Link{})
				s.Rate = sim.Mbit / 4
				o, plan := planned(t, s, sender.PushOptions{Loss: 0.05, Outage: outage})
				loss := o.Loss
				for plan.Odds(loss+0.001) >= aim {
					loss += 0.001
				}
				odds = plan.Odds(loss)
				for _, h := range sim.Listen(s.Hosts) {
					h.In.Loss = loss
					fade(s, h, s.Within(plan.Duration()-outage), outage)
				}
				s.AwaitEnd(s.Push("f", o), 2*time.Minute)
				s.Idle(100 * ms)
				whole += delivered(s.Hosts)
			}
			trials := float64(seeds * receivers)
			t.Logf("%d bytes: odds %.4f, and %d of %.0f arrived", size, odds, whole, trials)
			least := math.Floor(trials*odds - 3*math.Sqrt(trials*odds*(1-odds)))
			if float64(whole) < least || odds < 0.6 && float64(whole) == trials {
				t.Errorf("%d bytes: %d of %.0f arrived, against odds of %.4f", size, whole, trials, odds)
			}
		}
	}
}

func TestSmallFilesInARowSurviveABurstAndAPausedDisk(t *testing.T) {
	for _, size := range []int{0, 2000, 20_000, 150_000} {
		const files = 200
		s := sim.NewOneWay(t, 1, 0, 5, simnet.Link{Loss: 0.01})
		hosts, o := s.Hosts, usualOneWay
		hosts[0].Config.MaxOneWay = 64 // as in the first release
		sim.Listen(hosts)
		hosts[1].Disk.FreeAt = 3 * time.Second
		for i, h := range hosts[2:] {
			fade(s, h, time.Duration(i)*700*ms, 200*ms)
		}
		o.Interleave = true
		pushFiles(s, 0, files, size, o)
		s.Await(hosts, files, time.Minute)
	}
}

func TestInterleavedFilesKeepTheLinkFull(t *testing.T) {
	const files, size = 100, 600_000
	s := sim.NewOneWay(t, 1, 0, 1, simnet.Link{})
	o := usualOneWay
	o.Interleave = true
	sim.Listen(s.Hosts)
	s.AwaitEnd(pushFiles(s, 0, files, size, o), time.Minute)
	if used := float64(s.Out.Bytes) * 8 / s.Elapsed().Seconds() / float64(s.Rate); used < 0.9 || s.Cost(files*size) > 1.28 {
		t.Errorf("%.2f of the link was used, at a cost of %.2f", used, s.Cost(files*size))
	}
}

func TestEachFileArrivesOrIsReportedOnce(t *testing.T) {
	const files = 300
	s := sim.NewOneWay(t, 1, 0, 4, simnet.Link{Loss: 0.05})
	s.UseKeys(true, true)
	hosts := sim.Listen(s.Hosts)
	fade(s, hosts[0], 0, 400*ms)
	fade(s, hosts[1], 300*ms, 20*time.Second)
	hosts[2].In.Loss = 0.4
	s.After(300*ms, func() { hosts[3].Receiver.Stop(s.Now(), errors.New("stopped")); hosts[3].Wake() })
	s.After(time.Second, func() { sim.Listen(hosts[3:]) })
	pushFiles(s, 0, files, 20_000, usualOneWay)
	s.Idle(time.Minute)
	for _, h := range hosts {
		seen := map[string]int{}
		for name := range h.Disk.Files {
			seen[name]++
		}
		for _, miss := range h.Ledger.Misses {
			seen[miss.Name]++
		}
		if len(seen) != files || len(h.Disk.Files)+len(h.Ledger.Misses) != files || len(h.Ledger.Misses) == 0 {
			t.Errorf("%v has %d files and missed %d, which are %d names", h.Address, len(h.Disk.Files),
				len(h.Ledger.Misses), len(seen))
		}
	}
	if !slices.Equal(hosts[1].Ledger.Silences, []bool{true, false}) || len(hosts[0].Ledger.Silences) > 0 {
		t.Errorf("silences: %v after a long fade, and %v after a short one", hosts[1].Ledger.Silences,
			hosts[0].Ledger.Silences)
	}
}

func TestWhatTheListNoLongerReachesIsCounted(t *testing.T) {
	const files, listed = 4200, 4096
	s := sim.NewOneWay(t, 1, 0, 1, simnet.Link{})
	h := sim.Listen(s.Hosts)[0]
	s.AwaitEnd(pushFiles(s, 0, 10, 1, usualOneWay), time.Minute)
	h.In.Down = true
	for n := 10; n < files; n += 10 {
		s.AwaitEnd(pushFiles(s, n, n+10, 1, usualOneWay), time.Minute)
	}
	h.In.Down = false
	s.Idle(time.Minute)
	if l := h.Ledger; h.Delivered != 10 || len(l.Misses) != listed || l.Unlisted != files-listed-10 {
		t.Errorf("%d delivered, %d named and %d counted", h.Delivered, len(l.Misses), l.Unlisted)
	}
}

func TestARestartedSenderStillListsWhatItSent(t *testing.T) {
	s := sim.NewOneWay(t, 1, 1000, 1, simnet.Link{Down: true})
	h := sim.Listen(s.Hosts)[0]
	s.AwaitEnd(s.Push("f", usualOneWay), time.Minute)
	pushFiles(s, 0, 3, 1000, usualOneWay) // these are open at the crash, so the caller would send them again
	pages := s.Engine.Sent.Pages()
	s.Start()
	s.Engine.Sent.Keep(s.Now(), pages)
	s.Wake()
	s.After(time.Second, func() { h.In.Down = false })
	s.Idle(5 * time.Second)
	if missed := h.Ledger.Misses; len(missed) != 1 || !errors.Is(missed[0].Why, receiver.ErrUnheard) {
		t.Errorf("missed: %v", missed)
	}
}

func TestOnlyASenderThatMeantToStayIsCalledSilent(t *testing.T) {
	for _, stays := range []bool{false, true} {
		s := sim.NewOneWay(t, 1, 2*sim.MiB, 1, simnet.Link{})
		s.OnlyPushes = !stays
		h := sim.Listen(s.Hosts)[0]
		s.AwaitEnd(s.Push("f", usualOneWay), time.Minute)
		s.Engine.ShutDown(s.Now(), errors.New("stopped"))
		s.Wake()
		s.Idle(time.Minute)
		if got := len(h.Ledger.Silences) > 0; got != stays {
			t.Errorf("stays %v, and the silences are %v", stays, h.Ledger.Silences)
		}
	}
}

func TestAnUnsignedListTellsATrustingListenerNothing(t *testing.T) {
	s := sim.NewOneWay(t, 1, 1000, 1, simnet.Link{})
	plain := s.NewCodec
	s.UseKeys(false, true)
	s.NewServerCodec = plain
	h := sim.Listen(s.Hosts)[0]
	s.Push("f", usualOneWay)
	s.Idle(5 * time.Second)
	if len(h.Ledger.Misses) > 0 || len(h.Warnings) == 0 {
		t.Errorf("missed %v, with the warnings %v", h.Ledger.Misses, h.Warnings)
	}
}

func TestTheFlagsThatAFailureNamesCoverIt(t *testing.T) {
	advice := regexp.MustCompile(`--loss (\d+)%(?: --outage (\w+))?`)
	for name, c := range map[string]struct {
		loss         float64
		after, lasts time.Duration
		inFade       float64 // the loss
		says         string
	}{
		"scattered loss":      {0.25, 0, 0, 0.25, "% of it arrived, and 2"},
		"a fade":              {0.02, 200 * ms, 500 * ms, 1, "an outage of 0.5 s"},
		"a fade at the start": {0.02, 0, 500 * ms, 1, "an outage of 0.5 s"},
		"a fade at the end":   {0.02, 600 * ms, 1400 * ms, 1, "an outage of 1.5 s"},
		"a fade that leaks":   {0.02, 100 * ms, 700 * ms, 0.97, "an outage of 0."},
	} {
		t.Run(name, func(t *testing.T) {
			try := func(o sender.PushOptions) *sim.Host {
				s := sim.NewOneWay(t, 1, 4*sim.MiB, 1, simnet.Link{Loss: c.loss})
				h := sim.Listen(s.Hosts)[0]
				s.After(c.after, func() { h.In.Loss = c.inFade })
				s.After(c.after+c.lasts, func() { h.In.Loss = c.loss })
				s.Idle(ms)
				o, _ = planned(t, s, o)
				s.Push("f", o)
				s.Idle(20 * time.Second)
				return h
			}
			failure := fmt.Sprint(try(sender.PushOptions{Loss: 0.03}).Failure)
			flags := advice.FindStringSubmatch(failure)
			if flags == nil || !strings.Contains(failure, c.says) || (flags[2] != "") != (c.lasts > 0) {
				t.Fatalf("the failure is %q", failure)
			}
			percent, _ := strconv.Atoi(flags[1])
			outage, _ := time.ParseDuration(flags[2])
			h := try(sender.PushOptions{Loss: float64(percent) / 100, Outage: outage})
			leaks := c.lasts > 0 && c.inFade < 1 // its edges then count as scattered loss
			if h.Delivered != 1 || float64(percent) > 130*c.loss+2 && !leaks {
				t.Errorf("after %q: %v", failure, h.Failure)
			}
		})
	}
}

func TestAnEmptyFileSurvivesTheLossThatIsPlannedFor(t *testing.T) {
	s := sim.NewOneWay(t, 1, 0, 200, simnet.Link{Loss: 0.8})
	o, _ := planned(t, s, sender.PushOptions{Loss: 0.8})
	sim.Listen(s.Hosts)
	s.Push("f", o)
	s.Await(s.Hosts, 1, time.Minute)
}
