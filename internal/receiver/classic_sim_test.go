package receiver_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/classic"
	"github.com/coherentcast/cfdp/internal/wire/rfc1235"
)

const ms = time.Millisecond

// transcript is a server's codec that notes what passes.
type transcript struct {
	wire.Codec
	sim      *sim.Sim
	blocks   []int
	blockAt  []time.Duration
	tickets  int
	fulls    int
	partials [][]int
	askedAt  []time.Duration
}

func transcribe(s *sim.Sim) *transcript {
	c := &transcript{Codec: s.NewServerCodec(), sim: s}
	s.NewServerCodec = func() wire.Codec { return c }
	return c
}

func (c *transcript) Append(dst []byte, m wire.Message) []byte {
	switch m := m.(type) {
	case *wire.Block:
		c.blocks, c.blockAt = append(c.blocks, int(classic.Number(m))), append(c.blockAt, c.sim.Elapsed())
	case *wire.Ticket:
		c.tickets++
	}
	return c.Codec.Append(dst, m)
}

func (c *transcript) Decode(packet []byte) (wire.Message, error) {
	m, err := c.Codec.Decode(packet)
	report, ok := m.(*wire.Report)
	if !ok {
		return m, err
	}
	c.askedAt = append(c.askedAt, c.sim.Elapsed())
	if len(report.Runs) > 0 {
		c.fulls++
		return m, err
	}
	var numbers []int
	for _, w := range report.Wants {
		for block := range w.Blocks.All() {
			numbers = append(numbers, int(w.Stripe)*classic.StripeBlocks+block)
		}
	}
	c.partials = append(c.partials, numbers)
	return m, err
}

// missBlocks has a host miss the blocks that lose picks.
func missBlocks(s *sim.Sim, h *sim.Host, lose func(ticket uint32, number int) bool) {
	codec := s.NewCodec()
	h.Deliver = func(packet []byte) {
		m, _ := codec.Decode(packet)
		if block, ok := m.(*wire.Block); !ok || !lose(block.Ticket, int(classic.Number(block))) {
			h.Handle(packet)
		}
	}
}

func missOnce(s *sim.Sim, h *sim.Host, numbers ...int) {
	missBlocks(s, h, func(_ uint32, number int) bool {
		at := slices.Index(numbers, number)
		if at >= 0 {
			numbers = slices.Delete(numbers, at, at+1)
		}
		return at >= 0
	})
}

func wantAfter(t *testing.T, what string, got, want time.Duration) {
	t.Helper()
	if got < want || got > want+5*ms {
		t.Errorf("%s came after %v, want %v", what, got, want)
	}
}

func wantPartials(t *testing.T, c *transcript, want ...[]int) {
	t.Helper()
	if !slices.EqualFunc(c.partials, want, slices.Equal) {
		t.Fatalf("the partial requests were %v, want %v", c.partials, want)
	}
}

func rfcSim(t *testing.T, blocks, clients int) (*sim.Sim, *transcript) {
	s := sim.New(t, 1)
	// A host must decode with the codec that it asked with. These take turns to ask, so they can share one.
	codec := new(rfc1235.Client)
	s.NewCodec = func() wire.Codec { return codec }
	s.NewServerCodec = func() wire.Codec { return new(rfc1235.Server) }
	s.BlockSize, s.PacketGap = 512, 10*ms
	s.AddFile("f", blocks*512)
	for _, h := range s.AddHosts(clients, simnet.Link{}) {
		h.Config.Classic = receiver.ClassicTimers{Listen: 60 * ms, Quiet: 70 * ms, Repeat: 80 * ms}
	}
	c := transcribe(s)
	s.Start()
	return s, c
}

func getFromOneServer(h *sim.Host) {
	h.Start()
	h.Ask(receiver.Query{Name: "f", OneServer: true, Timeout: time.Second})
}

func TestRFCTimelineOfThreeClients(t *testing.T) {
	s, c := rfcSim(t, 8, 3)
	missOnce(s, s.Hosts[0], 5)
	getFromOneServer(s.Hosts[0])
	for i, firstHeard := range []int{4, 6} {
		s.Run(time.Second, func() bool { return len(c.blocks) == firstHeard })
		s.After(ms, func() { getFromOneServer(s.Hosts[i+1]) })
	}
	s.Await(s.Hosts, 1, time.Second)

	if c.tickets != 3 || c.fulls != 1 {
		t.Errorf("%d tickets and %d full requests, want 3 and 1", c.tickets, c.fulls)
	}
	slices.SortFunc(c.partials, func(a, b []int) int { return len(a) - len(b) })
	wantPartials(t, c, []int{5}, []int{0, 1, 2, 3}, []int{0, 1, 2, 3, 4, 5})
	slices.Sort(c.blocks[8:])
	if want := []int{0, 1, 2, 3, 4, 5, 6, 7, 0, 1, 2, 3, 4, 5}; !slices.Equal(c.blocks, want) {
		t.Errorf("sent %v, want %v", c.blocks, want)
	}
	wantAfter(t, "the full request", c.askedAt[0], 60*ms)
	wantAfter(t, "the first partial request", c.askedAt[1]-c.blockAt[7], 70*ms)
	for i := range 7 {
		wantAfter(t, "a block", c.blockAt[i+1]-c.blockAt[i], 10*ms)
	}
}

func TestRFCClientRepeatsLostRequests(t *testing.T) {
	s, c := rfcSim(t, 8, 1)
	h := s.Hosts[0]
	missOnce(s, h, 2)
	getFromOneServer(h)
	s.After(30*ms, func() { h.Out.Down = true })
	s.After(90*ms, func() { h.Out.Down = false })
	s.Run(time.Second, func() bool { return len(c.blocks) == 8 })
	h.Out.Down = true
	s.After(100*ms, func() { h.Out.Down = false })
	s.Await(s.Hosts, 1, time.Second)
	wantPartials(t, c, []int{2})
	wantAfter(t, "the second full request", c.askedAt[0], 2*60*ms)
	wantAfter(t, "the second partial request", c.askedAt[1]-c.blockAt[7], (70+80)*ms)
}

func TestRFCClientAsksForOnePacketsWorthAtATime(t *testing.T) {
	s, c := rfcSim(t, 400, 1)
	missBlocks(s, s.Hosts[0], func(_ uint32, number int) bool { return number > 99 && len(c.partials) == 0 })
	s.Hosts[0].Config.Classic.Quiet = 4 * time.Second
	getFromOneServer(s.Hosts[0])
	s.Await(s.Hosts, 1, time.Minute)
	if len(c.partials) != 2 || len(c.partials[0]) != 256 || len(c.partials[1]) != 44 || len(c.blocks) != 700 {
		t.Errorf("%d blocks, after the requests %v", len(c.blocks), c.partials)
	}
}

const (
	timeout1, timeout2, timeout3 = 200 * ms, 300 * ms, 2 * time.Second
	retryLimit                   = 3
)

func recipientSim(t *testing.T) (*sim.Sim, *transcript, *sim.Host) {
	s := sim.New(t, 1)
	s.SpeakCFTP()
	s.AddFile("f", 8*512-100)
	h := s.AddHosts(1, simnet.Link{})[0]
	h.Config.Timeout, h.Config.Classic = timeout3, receiver.ClassicTimers{Quiet: timeout1, Repeat: timeout2,
		Rounds: retryLimit, AckCopies: 1}
	sim.Listen(s.Hosts)
	return s, transcribe(s), h
}

func TestRecipientAsksAtEOT(t *testing.T) {
	s, c, h := recipientSim(t)
	missOnce(s, h, 2, 4)
	p := s.Push("f", sender.PushOptions{})
	s.AwaitEnd(p, time.Minute)
	wantAfter(t, "the request", c.askedAt[0]-c.blockAt[7], 0)
	wantAfter(t, "the second round", c.blockAt[8]-c.blockAt[7], sender.DefaultRoundWait)
	wantAfter(t, "the end", s.Elapsed()-c.blockAt[9], sender.DefaultRoundWait)
	if !slices.Equal(c.blocks[8:], []int{2, 4}) || p.Err != nil || len(p.Receipts) != 1 ||
		p.Receipts[0].Outcome != sender.Delivered {
		t.Errorf("sent %v, and ended with %v, %+v", c.blocks, p.Err, p.Receipts)
	}
}

func TestRecipientAsksAfterSilenceAndAgain(t *testing.T) {
	s, c, h := recipientSim(t)
	missOnce(s, h, 7)
	s.Push("f", sender.PushOptions{})
	s.Await(s.Hosts, 1, time.Minute)
	wantPartials(t, c, []int{7}, []int{7})
	wantAfter(t, "the request", c.askedAt[0]-c.blockAt[6], timeout1)
	wantAfter(t, "its repeat", c.askedAt[1]-c.askedAt[0], timeout2)
}

func TestRecipientAsksAtAChangeOfTicket(t *testing.T) {
	s, c, h := recipientSim(t)
	s.AddFile("g", 512)
	missOnce(s, h, 7)
	s.Push("f", sender.PushOptions{})
	s.Push("g", sender.PushOptions{})
	s.Await(s.Hosts, 2, time.Minute)
	wantAfter(t, "the request", c.askedAt[0]-c.blockAt[7], 0)
	if want := []int{0, 1, 2, 3, 4, 5, 6, 7, 0, 7}; !slices.Equal(c.blocks, want) {
		t.Errorf("sent %v, want %v", c.blocks, want)
	}
}

func TestRecipientGivesUpAtTimeout3(t *testing.T) {
	for busy, wait := range map[bool]time.Duration{false: timeout3, true: 10 * timeout3} {
		s, _, h := recipientSim(t)
		h.Out.Down = true
		missOnce(s, h, 3)
		s.Push("f", sender.PushOptions{})
		if busy {
			s.AddFile("g", 512)
			for i := range 300 {
				s.After(time.Duration(i+1)*100*ms, func() { s.Push("g", sender.PushOptions{OneWay: true}) })
			}
		}
		s.Run(time.Minute, func() bool { return h.Failure != nil })
		if !errors.Is(h.Failure, receiver.ErrStalled) || (s.Elapsed()-wait).Abs() > 150*ms || h.Disk.Files["f"] != nil {
			t.Errorf("with a busy source %v: %v after %v, want a stall after %v", busy, h.Failure, s.Elapsed(), wait)
		}
	}
}

func TestRecipientGivesUpAtItsRetryLimit(t *testing.T) {
	for _, rounds := range []int{retryLimit, retryLimit + 1} {
		s, _, h := recipientSim(t)
		var lost []int // so that each round brings one more block
		for round := range rounds {
			lost = append(lost, slices.Repeat([]int{round}, round+1)...)
		}
		missOnce(s, h, lost...)
		p := s.Push("f", sender.PushOptions{})
		s.AwaitEnd(p, time.Minute)
		gaveUp := h.Failure != nil && strings.Contains(h.Failure.Error(), "--retries")
		if over := rounds > retryLimit; gaveUp != over || (h.Delivered == 0) != over || (p.Err != nil) != over {
			t.Errorf("needing %d rounds: the recipient has %v, the source %v", rounds, h.Failure, p.Err)
		}
	}
}

func TestRepeatsAreWholePassesOnCFTPAtAnySize(t *testing.T) {
	for _, blocks := range []int{1, 128, 129, 300} {
		s, c, h := recipientSim(t)
		s.AddFile("f", blocks*512)
		missOnce(s, h, 0, 0, 0)
		s.AwaitEnd(s.Push("f", sender.PushOptions{Repeat: 3}), time.Minute)
		if len(c.blocks) != 3*blocks+1 || c.tickets != 9 || h.Delivered != 1 {
			t.Errorf("%d blocks: sent %d and %d tickets; %v", blocks, len(c.blocks), c.tickets, h.Failure)
		}
	}
}

func TestCFTPReachesALossyCrowd(t *testing.T) {
	for seed := range uint64(5) {
		s := sim.New(t, seed)
		s.SpeakCFTP()
		s.AddFile("f", 300_000)
		for _, h := range s.AddHosts(20, simnet.Link{Loss: 0.1, Duplicate: 0.01, Corrupt: 0.01, Jitter: ms,
			Reorder: true}) {
			h.Config.Classic = receiver.ClassicTimers{Quiet: 300 * ms, Repeat: 300 * ms, Rounds: 50, AckCopies: 3}
		}
		sim.Listen(s.Hosts)
		p := s.Push("f", sender.PushOptions{Expect: 20, Timeout: time.Minute})
		s.AwaitEnd(p, 2*time.Minute)
		if p.Err != nil || len(p.Receipts) != 20 {
			t.Errorf("seed %d: %v, with %d receipts", seed, p.Err, len(p.Receipts))
		}
	}
}

func TestTicketClosesWhileALongerFileIsSent(t *testing.T) {
	s, c, _ := recipientSim(t)
	s.PacketGap = 10 * ms
	s.AddFile("g", 500*512)
	p := s.Push("f", sender.PushOptions{})
	s.Push("g", sender.PushOptions{})
	s.AwaitEnd(p, time.Minute)
	if waited := s.Elapsed() - c.blockAt[7]; waited > sender.DefaultRoundWait+20*ms || p.Err != nil {
		t.Errorf("closed after %v, with %v", waited, p.Err)
	}
}

func TestTicketForLatecomersDoesNotBreakIntoAnotherRound(t *testing.T) {
	s, c, h := recipientSim(t)
	s.PacketGap = 10 * ms
	s.AddFile("g", 500*512)
	s.Push("f", sender.PushOptions{Expect: 2})
	s.Push("g", sender.PushOptions{})
	s.Await(s.Hosts, 2, time.Minute)
	wantPartials(t, c)
	late := s.AddHosts(1, simnet.Link{})
	late[0].Config = h.Config
	s.Await(sim.Listen(late), 1, time.Minute)
}
