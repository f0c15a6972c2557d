package broadcast_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

func TestPushesGoInOrder(t *testing.T) {
	s := sim.New(t, 1)
	s.Out.Rate = 100 * sim.Mbit
	sim.Listen(s.AddHosts(3, simnet.Link{}))
	var order []uint32
	s.WatchBlocks(func(b *wire.Block) {
		if b.Stripe < 10 && (len(order) == 0 || order[len(order)-1] != b.Ticket) {
			order = append(order, b.Ticket)
		}
	})
	var want []uint32
	for _, name := range []string{"a", "b", "c"} {
		s.AddFile(name, 4*sim.MiB)
		s.Push(name, sender.PushOptions{Expect: 3})
		want = append(want, s.Open(name, sender.PushOptions{}).Ticket().Number)
	}
	s.Await(s.Hosts, 3, time.Minute)
	if !slices.Equal(slices.Compact(order), want) {
		t.Errorf("tickets went out as %v, want %v", order, want)
	}
}

func TestAClientThatAsksForEverStarvesNobody(t *testing.T) {
	s := sim.New(t, 1)
	s.Out.Rate = 20 * sim.Mbit
	s.AddFile("f", 8*sim.MiB)
	sim.Listen(s.AddHosts(2, simnet.Link{Loss: 0.02}))
	p := s.Push("f", sender.PushOptions{Expect: 2})
	pest := netip.MustParseAddrPort("10.9.9.9:9")
	report := &wire.Report{Ticket: p.Running.Status(s.Now()).Ticket, Receiver: 7, Digests: blockmap.Range{End: 47}}
	for stripe := range uint32(40) {
		report.Wants = append(report.Wants, wire.Want{Stripe: stripe, Need: 30, Blocks: blockmap.Span(0, 30)})
	}
	for i := range 20_000 {
		s.After(time.Duration(i)*ms, func() { s.ToServer(new(native.Codec).Append(nil, report), pest) })
	}
	if got := sim.Efficiency(8*sim.MiB, 20*sim.Mbit, 0.02, 0, s.Await(s.Hosts, 1, 20*time.Second)); got < 0.3 {
		t.Errorf("efficiency %.2f", got)
	}
}
