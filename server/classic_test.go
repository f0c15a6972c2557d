package server

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/cftp"
	"github.com/coherentcast/cfdp/internal/wire/classic"
	"github.com/coherentcast/cfdp/internal/wire/rfc1235"
)

func speakCFTP(s *sim) {
	s.newCodec = func() wire.Codec { return new(cftp.Recipient) }
	s.newServerCodec = func() wire.Codec { return new(cftp.Source) }
	s.blockSize, s.roundWait = 512, defaultRoundWait
}

// transcript is a server's codec that notes what passes.
type transcript struct {
	wire.Codec
	sim       *sim
	blocks    []int
	blockAt   []time.Duration
	tickets   int
	fulls     int
	presences int
	partials  [][]int
	askedAt   []time.Duration
}

func transcribe(s *sim) *transcript {
	c := &transcript{Codec: s.newServerCodec(), sim: s}
	s.newServerCodec = func() wire.Codec { return c }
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
	if _, ok := m.(*wire.Presence); ok {
		c.presences++
	}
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
func missBlocks(h *host, lose func(ticket uint32, number int) bool) {
	codec := h.sim.newCodec()
	h.deliver = func(packet []byte) {
		m, _ := codec.Decode(packet)
		if block, ok := m.(*wire.Block); !ok || !lose(block.Ticket, int(classic.Number(block))) {
			h.handle(packet)
		}
	}
}

func missOnce(h *host, numbers ...int) {
	missBlocks(h, func(_ uint32, number int) bool {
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

func rfcSim(t *testing.T, blocks, clients int) (*sim, *transcript) {
	s := newSim(t, 1)
	// A host must decode with the codec that it asked with. These take turns to ask, so they can share one.
	codec := new(rfc1235.Client)
	s.newCodec = func() wire.Codec { return codec }
	s.newServerCodec = func() wire.Codec { return new(rfc1235.Server) }
	s.blockSize, s.packetGap = 512, 10*ms
	s.addFile("f", blocks*512)
	for _, h := range s.addHosts(clients, link{}) {
		h.config.Classic = receiver.ClassicTimers{Listen: 60 * ms, Quiet: 70 * ms, Repeat: 80 * ms}
	}
	c := transcribe(s)
	s.start()
	return s, c
}

func getFromOneServer(h *host) {
	h.start()
	h.receiver.Ask(h.sim.Now(), receiver.Query{
		Name: "f", OneServer: true, Patience: time.Second, Done: func(_ []receiver.Offer, err error) { h.failure = err },
	})
}

func TestRFCTimelineOfThreeClients(t *testing.T) {
	s, c := rfcSim(t, 8, 3)
	missOnce(s.hosts[0], 5)
	getFromOneServer(s.hosts[0])
	for i, firstHeard := range []int{4, 6} {
		s.Run(time.Second, func() bool { return len(c.blocks) == firstHeard })
		s.After(ms, func() { getFromOneServer(s.hosts[i+1]) })
	}
	s.await(s.hosts, 1, time.Second)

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
	h := s.hosts[0]
	missOnce(h, 2)
	getFromOneServer(h)
	s.After(30*ms, func() { h.out.Down = true })
	s.After(90*ms, func() { h.out.Down = false })
	s.Run(time.Second, func() bool { return len(c.blocks) == 8 })
	h.out.Down = true
	s.After(100*ms, func() { h.out.Down = false })
	s.await(s.hosts, 1, time.Second)
	wantPartials(t, c, []int{2})
	wantAfter(t, "the second full request", c.askedAt[0], 2*60*ms)
	wantAfter(t, "the second partial request", c.askedAt[1]-c.blockAt[7], (70+80)*ms)
}

func TestRFCClientAsksForOnePacketsWorthAtATime(t *testing.T) {
	s, c := rfcSim(t, 400, 1)
	missBlocks(s.hosts[0], func(_ uint32, number int) bool { return number > 99 && len(c.partials) == 0 })
	s.hosts[0].config.Classic.Quiet = 4 * time.Second
	getFromOneServer(s.hosts[0])
	s.await(s.hosts, 1, time.Minute)
	if len(c.partials) != 2 || len(c.partials[0]) != 256 || len(c.partials[1]) != 44 || len(c.blocks) != 700 {
		t.Errorf("%d blocks, after the requests %v", len(c.blocks), c.partials)
	}
}

const (
	timeout1, timeout2, timeout3 = 200 * ms, 300 * ms, 2 * time.Second
	retryLimit                   = 3
)

func recipientSim(t *testing.T) (*sim, *transcript, *host) {
	s := newSim(t, 1)
	speakCFTP(s)
	s.addFile("f", 8*512-100)
	h := s.addHosts(1, link{})[0]
	h.config.Timeout, h.config.Classic = timeout3, receiver.ClassicTimers{Quiet: timeout1, Repeat: timeout2, Rounds: retryLimit, AckCopies: 1}
	listen(s.hosts)
	return s, transcribe(s), h
}

func TestRecipientAsksAtEOT(t *testing.T) {
	s, c, h := recipientSim(t)
	missOnce(h, 2, 4)
	p := s.push("f", PushOptions{})
	s.awaitEnd(p, time.Minute)
	wantAfter(t, "the request", c.askedAt[0]-c.blockAt[7], 0)
	wantAfter(t, "the second round", c.blockAt[8]-c.blockAt[7], defaultRoundWait)
	wantAfter(t, "the end", s.Elapsed()-c.blockAt[9], defaultRoundWait)
	if !slices.Equal(c.blocks[8:], []int{2, 4}) || p.err != nil || len(p.Receipts) != 1 || p.Receipts[0].Outcome != Delivered {
		t.Errorf("sent %v, and ended with %v, %+v", c.blocks, p.err, p.Receipts)
	}
}

func TestRecipientAsksAfterSilenceAndAgain(t *testing.T) {
	s, c, h := recipientSim(t)
	missOnce(h, 7)
	s.push("f", PushOptions{})
	s.await(s.hosts, 1, time.Minute)
	wantPartials(t, c, []int{7}, []int{7})
	wantAfter(t, "the request", c.askedAt[0]-c.blockAt[6], timeout1)
	wantAfter(t, "its repeat", c.askedAt[1]-c.askedAt[0], timeout2)
}

func TestRecipientAsksAtAChangeOfTicket(t *testing.T) {
	s, c, h := recipientSim(t)
	s.addFile("g", 512)
	missOnce(h, 7)
	s.push("f", PushOptions{})
	s.push("g", PushOptions{})
	s.await(s.hosts, 2, time.Minute)
	wantAfter(t, "the request", c.askedAt[0]-c.blockAt[7], 0)
	if want := []int{0, 1, 2, 3, 4, 5, 6, 7, 0, 7}; !slices.Equal(c.blocks, want) {
		t.Errorf("sent %v, want %v", c.blocks, want)
	}
}

func TestRecipientGivesUpAtTimeout3(t *testing.T) {
	for busy, wait := range map[bool]time.Duration{false: timeout3, true: 10 * timeout3} {
		s, _, h := recipientSim(t)
		h.out.Down = true
		missOnce(h, 3)
		s.push("f", PushOptions{})
		if busy {
			s.addFile("g", 512)
			for i := range 300 {
				s.After(time.Duration(i+1)*100*ms, func() { s.push("g", PushOptions{OneWay: true}) })
			}
		}
		s.Run(time.Minute, func() bool { return h.failure != nil })
		if !errors.Is(h.failure, receiver.ErrStalled) || (s.Elapsed()-wait).Abs() > 150*ms || h.files["f"] != nil {
			t.Errorf("with a busy source %v: %v after %v, want a stall after %v", busy, h.failure, s.Elapsed(), wait)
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
		missOnce(h, lost...)
		p := s.push("f", PushOptions{})
		s.awaitEnd(p, time.Minute)
		gaveUp := h.failure != nil && strings.Contains(h.failure.Error(), "--retries")
		if over := rounds > retryLimit; gaveUp != over || (h.delivered == 0) != over || (p.err != nil) != over {
			t.Errorf("needing %d rounds: the recipient has %v, the source %v", rounds, h.failure, p.err)
		}
	}
}

func TestRepeatsAreWholePassesOnCFTPAtAnySize(t *testing.T) {
	for _, blocks := range []int{1, 128, 129, 300} {
		s, c, h := recipientSim(t)
		s.addFile("f", blocks*512)
		missOnce(h, 0, 0, 0)
		s.awaitEnd(s.push("f", PushOptions{Repeat: 3}), time.Minute)
		if len(c.blocks) != 3*blocks+1 || c.tickets != 9 || h.delivered != 1 {
			t.Errorf("%d blocks: sent %d and %d tickets; %v", blocks, len(c.blocks), c.tickets, h.failure)
		}
	}
}

func TestCFTPReachesALossyCrowd(t *testing.T) {
	for seed := range uint64(5) {
		s := newSim(t, seed)
		speakCFTP(s)
		s.addFile("f", 300_000)
		for _, h := range s.addHosts(20, link{Loss: 0.1, Duplicate: 0.01, Corrupt: 0.01, Jitter: ms, Reorder: true}) {
			h.config.Classic = receiver.ClassicTimers{Quiet: 300 * ms, Repeat: 300 * ms, Rounds: 50, AckCopies: 3}
		}
		listen(s.hosts)
		p := s.push("f", PushOptions{Expect: 20, Timeout: time.Minute})
		s.awaitEnd(p, 2*time.Minute)
		if p.err != nil || len(p.Receipts) != 20 {
			t.Errorf("seed %d: %v, with %d receipts", seed, p.err, len(p.Receipts))
		}
	}
}

func TestTicketClosesWhileALongerFileIsSent(t *testing.T) {
	s, c, _ := recipientSim(t)
	s.packetGap = 10 * ms
	s.addFile("g", 500*512)
	p := s.push("f", PushOptions{})
	s.push("g", PushOptions{})
	s.awaitEnd(p, time.Minute)
	if waited := s.Elapsed() - c.blockAt[7]; waited > defaultRoundWait+20*ms || p.err != nil {
		t.Errorf("closed after %v, with %v", waited, p.err)
	}
}

func TestTicketForLatecomersDoesNotBreakIntoAnotherRound(t *testing.T) {
	s, c, h := recipientSim(t)
	s.packetGap = 10 * ms
	s.addFile("g", 500*512)
	s.push("f", PushOptions{Expect: 2})
	s.push("g", PushOptions{})
	s.await(s.hosts, 2, time.Minute)
	wantPartials(t, c)
	late := s.addHosts(1, link{})
	late[0].config = h.config
	s.await(listen(late), 1, time.Minute)
}
