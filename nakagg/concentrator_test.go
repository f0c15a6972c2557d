package nakagg

import (
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
)

var siteReceiver = netip.MustParseAddrPort("192.0.2.7:4000")

// site records what a concentrator sends.
type site struct {
	Concentrator
	now   time.Time
	up    []wire.Relayed
	acked []wire.ReceiverID
	signs int
}

func newSite(classic bool) *site {
	s := &site{now: time.Unix(1e9, 0)}
	s.Basic = classic
	s.Send = func(m wire.Message, _ netip.AddrPort) {
		switch m := m.(type) {
		case *wire.Bundle:
			s.up = append(s.up, m.Items...)
		case *wire.Ack:
			s.acked, s.signs = append(s.acked, m.Receivers...), s.signs+1
		}
	}
	return s
}

func (s *site) wait(d time.Duration) {
	for end := s.now.Add(d); s.now.Before(end); s.now = s.now.Add(time.Millisecond) {
		s.Tick(s.now)
	}
}

func TestConcentratorMergesWants(t *testing.T) {
	for classic, need := range map[bool]int{false: 2, true: 3} {
		s := newSite(classic)
		for _, blocks := range []blockmap.Bitmap{{0b011}, {0b110}} {
			s.FromBelow(s.now, siteReceiver, &wire.Report{
				Ticket: 1, Wants: []wire.Want{{Stripe: 4, Need: 2, Blocks: blocks}},
			})
		}
		s.wait(2 * maxWindow)
		want := &wire.Report{Ticket: 1, Wants: []wire.Want{{Stripe: 4, Need: need, Blocks: blockmap.Bitmap{0b111}}}}
		if len(s.up) != 1 || !reflect.DeepEqual(s.up[0].Message, want) {
			t.Errorf("classic %t: sent %+v, want %+v", classic, s.up, want)
		}
	}
}

func TestConcentratorAcksAReceiptOnlyAfterItsUpstream(t *testing.T) {
	s := newSite(false)
	s.FromBelow(s.now, siteReceiver, &wire.Receipt{Ticket: 1, Receiver: 9, Host: "pc"})
	s.wait(receiptRetry * 3 / 2)
	if len(s.up) != 2 || s.up[1].From != siteReceiver.Addr() || len(s.acked) > 0 {
		t.Fatalf("sent %+v and acked %v; want the receipt twice, and no ack", s.up, s.acked)
	}
	s.FromAbove(&wire.Ack{Ticket: 1, Receivers: []wire.ReceiverID{9}})
	s.wait(2 * receiptRetry)
	if len(s.up) != 2 || len(s.acked) != 1 {
		t.Errorf("after the ack, sent %+v and acked %v", s.up, s.acked)
	}
}

func TestConcentratorIsSilentWhileItsUpstreamIs(t *testing.T) {
	s := newSite(false)
	s.FromBelow(s.now, siteReceiver, &wire.Report{Ticket: 1, Receiver: 9})
	s.wait(2 * probeLife)
	s.FromBelow(s.now, siteReceiver, &wire.Report{})
	if s.signs != 1 {
		t.Errorf("%d signs of life, want only the first", s.signs)
	}
	s.FromAbove(&wire.Ack{})
	s.FromBelow(s.now, siteReceiver, &wire.Report{})
	if s.signs != 2 {
		t.Errorf("%d signs of life once the upstream is back, want 2", s.signs)
	}
}
