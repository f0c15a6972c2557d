package rfc1235

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/basic"
)

func octets(text string) []byte {
	packet, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return packet
}

// The checksums were worked out apart from the codec.
var golden = []struct {
	name       string
	fromServer bool
	packet     []byte
	message    wire.Message
}{
	{"RQTK", false, []byte("RQTKboot/a\x00"), &wire.Request{Name: "boot/a"}},
	{"TIYT", true, octets("54495954 01020304 00000200 00010001 0a000001 17e9 0078"), &wire.Ticket{
		Number: 0x01020304, Serial: wire.Serial{1, 2, 3, 4, 0, 0, 2, 0, 0, 1, 0, 1},
		Layout:  wire.Layout{Size: 65537, BlockSize: 512, StripeBlocks: 128},
		Control: netip.MustParseAddrPort("10.0.0.1:120"), DataPort: 6121,
	}},
	{"FULREQ", false, octets("01020304 b8fdfcfc 46 00 0000"), &wire.Report{Ticket: 0x01020304, Runs: []blockmap.Range{{End: wire.NoStripe}}}},
	{"PARREQ", false, octets("01020304 aefdfcf4 50 00 0006 0001 0002 ffff"), &wire.Report{Ticket: 0x01020304, Wants: []wire.Want{
		{Need: 2, Blocks: blockmap.Span(1, 3)}, {Stripe: 511, Need: 1, Blocks: blockmap.Span(127, 128)},
	}}},
	{"data", true, octets("01020304 2696908b 0102 0005 68656c6c6f"), &wire.Block{Ticket: 0x01020304, Stripe: 2, Symbol: 2, Data: []byte("hello")}},
}

func TestGoldenPackets(t *testing.T) {
	for _, g := range golden {
		var from, to wire.Codec = new(Client), new(Server)
		if g.fromServer {
			from, to = to, from
		}
		if got := from.Append([]byte("x"), g.message)[1:]; !bytes.Equal(got, g.packet) {
			t.Errorf("%s is %x, want %x", g.name, got, g.packet)
		}
		if got, err := to.Decode(g.packet); err != nil || !reflect.DeepEqual(got, g.message) {
			t.Errorf("%s reads as %+v, %v", g.name, got, err)
		}
		for n := range g.packet {
			if _, err := to.Decode(g.packet[:n]); err == nil {
				t.Errorf("%s is taken when cut to %d octets", g.name, n)
			}
		}
	}
}

func TestEveryFlippedBitFailsTheChecksum(t *testing.T) {
	for _, g := range golden[2:] {
		for bit := range 8 * len(g.packet) {
			packet := bytes.Clone(g.packet)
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
	request, _ := new(Server).Decode(new(Client).Append(nil, &wire.Report{Ticket: 0x5251544b, Runs: []blockmap.Range{{End: 1}}}))
	if _, ok := request.(*wire.Report); !ok {
		t.Errorf("a FULREQ reads as %T", request)
	}
	block, _ := new(Client).Decode(new(Server).Append(nil, &wire.Block{Ticket: 0x54495954, Data: make([]byte, 512)}))
	if _, ok := block.(*wire.Block); !ok {
		t.Errorf("a block reads as %T", block)
	}
}

// fuzz gives check what the codec accepts. Each input is also tried with a right checksum, which chance never finds.
func fuzz(f *testing.F, codec wire.Codec, check func(*testing.T, wire.Message)) {
	for _, g := range golden {
		f.Add(g.packet)
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		packets := [][]byte{packet}
		if len(packet) >= basic.HeaderLen {
			packets = append(packets, basic.Seal(append(basic.Begin(nil, be.Uint32(packet)), packet[basic.HeaderLen:]...), 0))
		}
		for _, p := range packets {
			if m, err := codec.Decode(p); err == nil {
				check(t, m)
			}
		}
	})
}

func FuzzServer(f *testing.F) {
	fuzz(f, new(Server), func(t *testing.T, m wire.Message) {
		packet := new(Client).Append(nil, m)
		again, err := new(Server).Decode(packet)
		if err != nil || !bytes.Equal(new(Client).Append(nil, again), packet) {
			t.Fatalf("%+v comes back as %+v, %v", m, again, err)
		}
	})
}

func FuzzClient(f *testing.F) {
	fuzz(f, new(Client), func(t *testing.T, m wire.Message) {
		if again, err := new(Client).Decode(new(Server).Append(nil, m)); err != nil || !reflect.DeepEqual(again, m) {
			t.Fatalf("%+v comes back as %+v, %v", m, again, err)
		}
	})
}
