package server

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/ticket"
)

func (s *sim) idle(d time.Duration) {
	s.Run(s.Elapsed()+d, func() bool { return false })
}

// watchBlocks calls see for every data packet that the server sends.
func (s *sim) watchBlocks(see func(*wire.Block)) {
	codec := s.newCodec()
	s.tap = func(packet []byte) {
		if m, err := codec.Decode(packet); err == nil {
			if block, ok := m.(*wire.Block); ok {
				see(block)
			}
		}
	}
}

// alter has a host get, in place of each data packet, what change makes of it; nothing if that returns false.
func (h *host) alter(change func(*wire.Block) bool) {
	codec := h.sim.newCodec()
	h.deliver = func(packet []byte) {
		if m, err := codec.Decode(slices.Clone(packet)); err == nil {
			if block, ok := m.(*wire.Block); ok && !change(block) {
				return
			}
			packet = codec.Append(nil, m)
		}
		h.handle(packet)
	}
}

func TestOneParityRowMendsADifferentLossAtEachReceiver(t *testing.T) {
	s := newSim(t, 1)
	s.addFile("f", 40*128*defaultBlockSize)
	for i, h := range listen(s.addHosts(5, link{})) {
		h.alter(func(b *wire.Block) bool { return b.Stripe != 3 || b.Symbol != 10*i && b.Symbol != 127-i })
	}
	blocks, rows := 0, 0
	s.watchBlocks(func(b *wire.Block) {
		if b.Stripe == 3 && b.Symbol < b.Blocks {
			blocks++
		} else if b.Stripe == 3 {
			rows++
		}
	})
	s.push("f", PushOptions{Expect: 5})
	s.await(s.hosts, 1, time.Minute)
	if blocks != 128 || rows != 2 {
		t.Errorf("ten different blocks were lost, two at each receiver; %d blocks and %d rows were sent", blocks, rows)
	}
}

func TestAStripeThatIsMostlyMissingIsRepairedByItsBlocks(t *testing.T) {
	s := newSim(t, 1)
	s.addFile("f", 40*128*defaultBlockSize)
	for _, h := range listen(s.addHosts(3, link{})) {
		lost := 0
		h.alter(func(b *wire.Block) bool {
			lose := b.Stripe == 20 && b.Symbol >= 20 && lost < 108
			if lose {
				lost++
			}
			return !lose
		})
	}
	var symbols []int
	s.watchBlocks(func(b *wire.Block) {
		if b.Stripe == 20 {
			symbols = append(symbols, b.Symbol)
		}
	})
	s.push("f", PushOptions{Expect: 3})
	s.await(s.hosts, 1, time.Minute)
	if len(symbols) != 128+108 || slices.Max(symbols) != 127 {
		t.Errorf("sent %d symbols, up to number %d", len(symbols), slices.Max(symbols))
	}
}

func TestWhatIsBroadcastIsThePlanInTheDatabase(t *testing.T) {
	s := newSim(t, 1)
	s.addFile("f", 40*128*defaultBlockSize)
	// No receiver asks for this: it comes into being inside SQLite.
	if _, err := s.db.Exec(`CREATE TRIGGER more AFTER INSERT ON wanted_stripe WHEN new.stripe = 3 BEGIN
		INSERT INTO wanted_stripe VALUES (new.transfer, new.lane, 1, 7, 255, 255, 0, 0); END`); err != nil {
		t.Fatal(err)
	}
	listen(s.addHosts(2, link{}))[0].alter(func(b *wire.Block) bool { return b.Stripe != 3 || b.Symbol != 0 })
	rows := 0
	s.watchBlocks(func(b *wire.Block) {
		if b.Stripe == 1 && b.Symbol >= b.Blocks {
			rows++
		}
	})
	p := s.push("f", PushOptions{Expect: 2})
	s.awaitEnd(p, time.Minute)
	s.idle(time.Second)
	var receipts, left int
	if err := s.db.QueryRow(`SELECT (SELECT count(*) FROM receipt WHERE outcome = 'delivered'),
		(SELECT count(*) FROM wanted_run) + (SELECT count(*) FROM wanted_stripe)`).Scan(&receipts, &left); err != nil {
		t.Fatal(err)
	}
	if rows != 7 || receipts != 2 || left != 0 {
		t.Errorf("%d rows sent, %d receipts stored, %d rows of plan left", rows, receipts, left)
	}
}

func TestAWrongBlockWithARightChecksumIsFoundAndFetchedAgain(t *testing.T) {
	for _, hearsDigests := range []bool{true, false} {
		s := newSim(t, 1)
		s.addFile("f", 2*mib)
		h := listen(s.addHosts(1, link{}))[0]
		wrong := 0
		h.alter(func(b *wire.Block) bool {
			if b.Symbol == 5 && wrong < 3 {
				b.Data[0] ^= 1
				wrong++
			}
			return true
		})
		if altered, codec := h.deliver, s.newCodec(); !hearsDigests {
			h.deliver = func(packet []byte) {
				m, _ := codec.Decode(packet)
				if _, digests := m.(*wire.Digests); !digests || s.Elapsed() > time.Second {
					altered(packet)
				}
			}
		}
		s.push("f", PushOptions{Expect: 1})
		s.await(s.hosts, 1, time.Minute)
		if wrong != 3 {
			t.Errorf("%d blocks were altered", wrong)
		}
	}
}

func TestAPushEndsAsItsOptionsSay(t *testing.T) {
	for _, c := range []struct {
		name          string
		present       int
		options       PushOptions
		want          error
		after, before time.Duration
	}{
		{"all expected", 3, PushOptions{Expect: 3}, nil, lingerForTheUnheard, lingerForTheUnheard + 100*ms},
		{"whoever answers", 3, PushOptions{}, nil, 0, time.Second},
		{"one is missing", 2, PushOptions{Expect: 3, Timeout: 5 * time.Second}, ErrIncomplete, 5 * time.Second, 6 * time.Second},
		{"nobody", 0, PushOptions{}, ErrNobodyAnswered, time.Second, 5 * time.Second},
		{"gathered", 3, PushOptions{Expect: 3, Gather: time.Minute}, nil, lingerForTheUnheard, lingerForTheUnheard + 100*ms},
		{"gathered in vain", 2, PushOptions{Gather: 40 * time.Second}, nil, 40 * time.Second, 42 * time.Second},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newSim(t, 1)
			s.addFile("f", mib)
			listen(s.addHosts(c.present, link{Loss: 0.02}))
			p := s.push("f", c.options)
			s.awaitEnd(p, 2*time.Minute)
			if !errors.Is(p.err, c.want) || p.Delivered != c.present || s.Elapsed() < c.after || s.Elapsed() > c.before {
				t.Errorf("ended after %v with %d delivered: %v", s.Elapsed(), p.Delivered, p.err)
			}
			if took := s.await(s.hosts, 1, 0); c.present == c.options.Expect && took > 100*ms {
				t.Errorf("all were there, and had it only after %v", took)
			}
		})
	}
}

func TestAReceiverThatDiesIsReportedAndHoldsNobodyUp(t *testing.T) {
	s := newSim(t, 1)
	s.out.Rate = 100 * mbit
	s.addFile("f", 16*mib)
	listen(s.addHosts(3, link{}))
	s.After(500*ms, func() { s.hosts[0].receiver = nil })
	p := s.push("f", PushOptions{})
	if took := s.await(s.hosts[1:], 1, time.Minute); took > 1600*ms {
		t.Errorf("the others took %v", took)
	}
	s.awaitEnd(p, time.Minute)
	if !errors.Is(p.err, ErrIncomplete) || len(p.Receipts) != 3 || p.Receipts[0].Outcome != Silent {
		t.Errorf("%v: %+v", p.err, p.Receipts)
	}
}

func TestTheServerGoesQuietWhenEveryClientIsGone(t *testing.T) {
	s := newSim(t, 1)
	s.out.Rate = 10 * mbit
	s.addFile("f", 16*mib)
	s.start()
	h := s.addHosts(1, link{})[0]
	h.get("f")
	s.idle(time.Second)
	h.receiver = nil
	s.idle(3 * time.Second)
	before := s.out.Packets
	s.idle(time.Minute)
	if before < 500 || s.out.Packets != before {
		t.Errorf("%d packets, and %d more after the client was gone", before, s.out.Packets-before)
	}
}

func TestASourceThatChangesEndsThePush(t *testing.T) {
	s := newSim(t, 1)
	s.out.Rate = 100 * mbit
	s.addFile("f", 16*mib)
	h := listen(s.addHosts(1, link{}))[0]
	s.After(500*ms, func() { s.files["f"].changed = true })
	p := s.push("f", PushOptions{})
	s.idle(time.Second)
	if !errors.Is(p.err, ticket.ErrChanged) || !errors.Is(h.failure, receiver.ErrSuperseded) || h.delivered > 0 {
		t.Errorf("sender: %v; receiver: %v", p.err, h.failure)
	}
}

func TestPushesGoInOrder(t *testing.T) {
	s := newSim(t, 1)
	s.out.Rate = 100 * mbit
	listen(s.addHosts(3, link{}))
	var order []uint32
	s.watchBlocks(func(b *wire.Block) {
		if b.Stripe < 10 && (len(order) == 0 || order[len(order)-1] != b.Ticket) {
			order = append(order, b.Ticket)
		}
	})
	var want []uint32
	for _, name := range []string{"a", "b", "c"} {
		s.addFile(name, 4*mib)
		s.push(name, PushOptions{Expect: 3})
		want = append(want, s.ticketFor(name, PushOptions{}).Ticket().Number)
	}
	s.await(s.hosts, 3, time.Minute)
	if !slices.Equal(slices.Compact(order), want) {
		t.Errorf("tickets went out as %v, want %v", order, want)
	}
}

func TestReceiptsWaitAtTheirReceiversWhileTheCallerIsStuck(t *testing.T) {
	s := newSim(t, 1)
	s.addFile("f", 1000)
	listen(s.addHosts(1, link{}))
	s.push("f", PushOptions{Expect: 1})
	untold := maxReceipts
	s.engine.untold = func() int { return untold }
	s.idle(time.Second)
	if s.engine.totals.Delivered != 0 {
		t.Fatal("a receipt was taken")
	}
	untold = 0
	s.idle(10 * time.Second)
	if s.engine.totals.Delivered != 1 {
		t.Error("the receipt was not repeated")
	}
}
