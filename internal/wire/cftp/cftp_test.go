package cftp

import (
	"bytes"
	"encoding/hex"
	"errors"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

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
	fromSource bool
	packet     []byte
	message    wire.Message
}{
	{"ticket", true, slices.Concat(octets("01020304 98567c15 54 00 0004 0003 0200"), []byte("a.txt"), make([]byte, 250), []byte("k=v\n")), &wire.Ticket{
		Number: 0x01020304, Name: "a.txt", Push: true, Meta: map[string]string{"k": "v"},
		Layout: wire.Layout{Size: 3 * 512, BlockSize: 512, StripeBlocks: 128},
	}},
	{"block", true, octets("01020304 e5988f8e 42 00 0102 68656c6c6f"), &wire.Block{Ticket: 0x01020304, Stripe: 2, Symbol: 2, Data: []byte("hello")}},
	{"EOT", true, octets("01020304 54fcfcfc 42 01 0000 68"), &wire.Block{Ticket: 0x01020304, Last: true, Data: []byte("h")}},
	{"request", false, octets("01020304 fefdfcfb 0002 0001 fffe"), &wire.Report{Ticket: 0x01020304, Wants: []wire.Want{
		{Need: 1, Blocks: blockmap.Span(1, 2)}, {Stripe: 511, Need: 1, Blocks: blockmap.Span(126, 127)},
	}}},
	{"acknowledgement", false, octets("01020304 fefdfcfc 0000"), &wire.Receipt{Ticket: 0x01020304}},
}

func TestGoldenPackets(t *testing.T) {
	for _, g := range golden {
		var from, to wire.Codec = new(Recipient), new(Source)
		if g.fromSource {
			from, to = to, from
		}
		if got := from.Append([]byte("x"), g.message)[1:]; !bytes.Equal(got, g.packet) {
			t.Errorf("%s is %x, want %x", g.name, got, g.packet)
		}
		got, err := to.Decode(g.packet)
		if ticket, ok := got.(*wire.Ticket); ok {
			ticket.Serial = wire.Serial{} // it is not on the wire
		}
		if err != nil || !reflect.DeepEqual(got, g.message) {
			t.Errorf("%s reads as %+v, %v", g.name, got, err)
		}
		for bit := range 8 * len(g.packet) {
			packet := bytes.Clone(g.packet)
			packet[bit/8] ^= 1 << (bit % 8)
			if _, err := to.Decode(packet); !errors.Is(err, wire.ErrChecksum) {
				t.Fatalf("%s with bit %d flipped: %v", g.name, bit, err)
			}
			if _, err := to.Decode(g.packet[:bit/8]); err == nil {
				t.Fatalf("%s is taken when cut to %d octets", g.name, bit/8)
			}
		}
	}
}

func TestOnlyDeliveryIsAcknowledged(t *testing.T) {
	for _, m := range []wire.Message{&wire.Report{}, &wire.Receipt{Outcome: wire.Failed}, &wire.Receipt{Outcome: wire.Skipped}} {
		if packet := new(Recipient).Append(nil, m); len(packet) > 0 {
			t.Errorf("%+v is sent as %x", m, packet)
		}
	}
}

func TestUserData(t *testing.T) {
	for data, want := range map[string]map[string]string{
		"a=1\r\n\r\nb=x=y\x00\x00": {"a": "1", "b": "x=y"},
		"a=1\nplain":               {opaqueKey: "613d310a706c61696e"},
		"a=\xff":                   {opaqueKey: "613dff"},
	} {
		var ticket wire.Ticket
		if readUserData(&ticket, []byte(data)); !maps.Equal(ticket.Meta, want) {
			t.Errorf("%q reads as %q", data, ticket.Meta)
		}
	}
	var ticket wire.Ticket
	readUserData(&ticket, userData(&wire.Ticket{Recipients: []string{"a", "b"}}))
	if !slices.Equal(ticket.To, []wire.Addressee{wire.AddresseeOf("a"), wire.AddresseeOf("b")}) {
		t.Errorf("the recipients read as %v", ticket.To)
	}
}

func TestCheckKnowsWhatATicketHolds(t *testing.T) {
	for _, c := range []struct {
		name, value int
		fits        bool
	}{{254, 254, true}, {255, 0, false}, {1, 255, false}} {
		err := Check(&wire.Ticket{
			Name: strings.Repeat("n", c.name), Meta: map[string]string{"k": strings.Repeat("v", c.value)}, Layout: wire.Layout{BlockSize: 512},
		})
		if (err == nil) != c.fits {
			t.Errorf("%+v: %v", c, err)
		}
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

func FuzzSource(f *testing.F) {
	fuzz(f, new(Source), func(t *testing.T, m wire.Message) {
		if again, err := new(Source).Decode(new(Recipient).Append(nil, m)); err != nil || !reflect.DeepEqual(again, m) {
			t.Fatalf("%+v comes back as %+v, %v", m, again, err)
		}
	})
}

func FuzzRecipient(f *testing.F) {
	fuzz(f, new(Recipient), func(t *testing.T, m wire.Message) {
		if ticket, ok := m.(*wire.Ticket); ok {
			if ticket.Name == "" || ticket.Layout.Check() != nil || traits.Fits(ticket.Layout) != nil {
				t.Fatalf("took %+v", ticket)
			}
		} else if again, err := new(Recipient).Decode(new(Source).Append(nil, m)); err != nil || !reflect.DeepEqual(again, m) {
			t.Fatalf("%+v comes back as %+v, %v", m, again, err)
		}
	})
}

func FuzzReadRequest(f *testing.F) {
	f.Add(slices.Concat(golden[3].packet, golden[4].packet, golden[3].packet[:11]))
	f.Fuzz(func(t *testing.T, data []byte) {
		stream := iotest.OneByteReader(bytes.NewReader(data))
		for request, err := ReadRequest(stream, nil); err == nil; request, err = ReadRequest(stream, request) {
			if !bytes.HasPrefix(data, request) || len(request) != 10+2*int(be.Uint16(data[8:])) {
				t.Fatalf("read %x from %x", request, data)
			}
			data = data[len(request):]
		}
		if len(data) >= 10 && len(data) >= 10+2*int(be.Uint16(data[8:])) {
			t.Fatalf("left %x unread", data)
		}
	})
}
