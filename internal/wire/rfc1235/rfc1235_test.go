package rfc1235

import (
	"bytes"
	"errors"
	"net/netip"
	"reflect"
	"testing"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/wiretest"
)

// The fixtures are the bytes of the first release, with checksums that were worked out apart from the codec.
// They must never be regenerated: only added to.
var fixtures = wiretest.Fixtures("testdata/packets.txt")

// golden states what each fixture means.
var golden = []struct {
	name       string
	fromServer bool
	message    wire.Message
}{
	{"RQTK", false, &wire.Request{Name: "boot/a"}},
	{"TIYT", true, &wire.Ticket{
		Number: 0x01020304, Serial: wire.Serial{1, 2, 3, 4, 0, 0, 2, 0, 0, 1, 0, 1},
		Layout:  wire.Layout{Size: 65537, BlockSize: 512, StripeBlocks: 128},
		Control: netip.MustParseAddrPort("10.0.0.1:120"), DataPort: 6121,
	}},
	{"FULREQ", false, &wire.Report{Ticket: 0x01020304, Runs: []blockmap.Range{{End: wire.NoStripe}}}},
	{"PARREQ", false, &wire.Report{Ticket: 0x01020304, Wants: []wire.Want{
		{Need: 2, Blocks: blockmap.Span(1, 3)}, {Stripe: 511, Need: 1, Blocks: blockmap.Span(127, 128)},
	}}},
	{"data", true, &wire.Block{Ticket: 0x01020304, Stripe: 2, Symbol: 2, Data: []byte("hello")}},
}

func TestGoldenPackets(t *testing.T) {
	if len(golden) != len(fixtures) {
		t.Errorf("only %d of the %d fixtures have a stated meaning", len(golden), len(fixtures))
	}
	for _, g := range golden {
		var from, to wire.Codec = new(Client), new(Server)
		if g.fromServer {
			from, to = to, from
		}
		if got := from.Append([]byte("x"), g.message)[1:]; !bytes.Equal(got, fixtures[g.name]) {
			t.Errorf("%s is %x, want %x", g.name, got, fixtures[g.name])
		}
		if got, err := to.Decode(fixtures[g.name]); err != nil || !reflect.DeepEqual(got, g.message) {
			t.Errorf("%s reads as %+v, %v", g.name, got, err)
		}
		for n := range fixtures[g.name] {
			if _, err := to.Decode(fixtures[g.name][:n]); err == nil {
				t.Errorf("%s is taken when cut to %d bytes", g.name, n)
			}
		}
	}
}

func TestEveryFlippedBitFailsTheChecksum(t *testing.T) {
	for _, g := range golden[2:] {
		for bit := range 8 * len(fixtures[g.name]) {
			packet := bytes.Clone(fixtures[g.name])
			packet[bit/8] ^= 1 << (bit % 8)
			for _, codec := range []wire.Codec{new(Client), new(Server)} {
				if _, err := codec.Decode(packet); !errors.Is(err, wire.ErrChecksum) {
					t.Fatalf("%s with bit %d flipped: %v", g.name, bit, err)
				}
			}
		}
	}
}

func TestTicketNumbersMaySpellTags(t *testing.T) {
	request, _ := new(Server).Decode(new(Client).Append(nil, &wire.Report{
		Ticket: 0x5251544b, Runs: []blockmap.Range{{End: 1}},
	}))
	if _, ok := request.(*wire.Report); !ok {
		t.Errorf("a FULREQ reads as %T", request)
	}
	block, _ := new(Client).Decode(new(Server).Append(nil, &wire.Block{Ticket: 0x54495954, Data: make([]byte, 512)}))
	if _, ok := block.(*wire.Block); !ok {
		t.Errorf("a block reads as %T", block)
	}
}

func FuzzServer(f *testing.F) {
	wiretest.FuzzSummed(f, fixtures, new(Server).Decode, func(t *testing.T, m wire.Message) {
		packet := new(Client).Append(nil, m)
		again, err := new(Server).Decode(packet)
		if err != nil || !bytes.Equal(new(Client).Append(nil, again), packet) {
			t.Fatalf("%+v comes back as %+v, %v", m, again, err)
		}
	})
}

func FuzzClient(f *testing.F) {
	wiretest.FuzzSummed(f, fixtures, new(Client).Decode, func(t *testing.T, m wire.Message) {
		if again, err := new(Client).Decode(new(Server).Append(nil, m)); err != nil || !reflect.DeepEqual(again, m) {
			t.Fatalf("%+v comes back as %+v, %v", m, again, err)
		}
	})
}
