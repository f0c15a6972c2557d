package cftp

import (
	"bytes"
	"errors"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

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
	fromSource bool
	message    wire.Message
}{
	{"ticket", true, &wire.Ticket{
		Number: 0x01020304, Name: "a.txt", Push: true, Meta: map[string]string{"k": "v"},
		Layout: wire.Layout{Size: 3 * 512, BlockSize: 512, StripeBlocks: 128},
	}},
	{"ticket-addressed", true, &wire.Ticket{
		Number: 0x01020304, Name: "e", Push: true, Meta: map[string]string{},
		Layout:     wire.Layout{BlockSize: 512, StripeBlocks: 128},
		Recipients: []string{"pc1", "pc2"}, To: []wire.Addressee{wire.AddresseeOf("pc1"), wire.AddresseeOf("pc2")},
	}},
	{"block", true, &wire.Block{Ticket: 0x01020304, Stripe: 2, Symbol: 2, Data: []byte("hello")}},
	{"EOT", true, &wire.Block{Ticket: 0x01020304, Last: true, Data: []byte("h")}},
	{"request", false, &wire.Report{Ticket: 0x01020304, Wants: []wire.Want{
		{Need: 1, Blocks: blockmap.Span(1, 2)}, {Stripe: 511, Need: 1, Blocks: blockmap.Span(126, 127)},
	}}},
	{"acknowledgement", false, &wire.Receipt{Ticket: 0x01020304}},
}

func TestGoldenPackets(t *testing.T) {
	if len(golden) != len(fixtures) {
		t.Errorf("only %d of the %d fixtures have a stated meaning", len(golden), len(fixtures))
	}
	for _, g := range golden {
		var from, to wire.Codec = new(Recipient), new(Source)
		if g.fromSource {
			from, to = to, from
		}
		if got := from.Append([]byte("x"), g.message)[1:]; !bytes.Equal(got, fixtures[g.name]) {
			t.Errorf("%s is %x, want %x", g.name, got, fixtures[g.name])
		}
		got, err := to.Decode(fixtures[g.name])
		if ticket, ok := got.(*wire.Ticket); ok {
			// Neither is read from the wire.
			ticket.Serial, ticket.Recipients = wire.Serial{}, g.message.(*wire.Ticket).Recipients
		}
		if err != nil || !reflect.DeepEqual(got, g.message) {
			t.Errorf("%s reads as %+v, %v", g.name, got, err)
		}
		for bit := range 8 * len(fixtures[g.name]) {
			packet := bytes.Clone(fixtures[g.name])
			packet[bit/8] ^= 1 << (bit % 8)
			if _, err := to.Decode(packet); !errors.Is(err, wire.ErrChecksum) {
				t.Fatalf("%s with bit %d flipped: %v", g.name, bit, err)
			}
			if _, err := to.Decode(fixtures[g.name][:bit/8]); err == nil {
				t.Fatalf("%s is taken when cut to %d bytes", g.name, bit/8)
			}
		}
	}
}

func TestOnlyDeliveryIsAcknowledged(t *testing.T) {
	for _, m := range []wire.Message{
		&wire.Report{}, &wire.Receipt{Outcome: wire.Failed}, &wire.Receipt{Outcome: wire.Skipped},
	} {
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
		readUserData(&ticket, []byte(data))
		if !maps.Equal(ticket.Meta, want) {
			t.Errorf("%q reads as %q", data, ticket.Meta)
		}
	}
}

func TestCheckKnowsWhatATicketHolds(t *testing.T) {
	for _, c := range []struct {
		name, value int
		fits        bool
	}{{254, 254, true}, {255, 0, false}, {1, 255, false}} {
		err := Check(&wire.Ticket{
			Name: strings.Repeat("n", c.name), Meta: map[string]string{"k": strings.Repeat("v", c.value)},
			Layout: wire.Layout{BlockSize: 512},
		})
		if (err == nil) != c.fits {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func FuzzSource(f *testing.F) {
	wiretest.FuzzSummed(f, fixtures, new(Source).Decode, func(t *testing.T, m wire.Message) {
		if again, err := new(Source).Decode(new(Recipient).Append(nil, m)); err != nil || !reflect.DeepEqual(again, m) {
			t.Fatalf("%+v comes back as %+v, %v", m, again, err)
		}
	})
}

func FuzzRecipient(f *testing.F) {
	wiretest.FuzzSummed(f, fixtures, new(Recipient).Decode, func(t *testing.T, m wire.Message) {
		if ticket, ok := m.(*wire.Ticket); ok {
			if ticket.Name == "" || ticket.Layout.Check() != nil || traits.Fits(ticket.Layout) != nil {
				t.Fatalf("took %+v", ticket)
			}
		} else if again, err := new(Recipient).Decode(new(Source).Append(nil, m)); err != nil ||
			!reflect.DeepEqual(again, m) {
			t.Fatalf("%+v comes back as %+v, %v", m, again, err)
		}
	})
}

func FuzzReadRequest(f *testing.F) {
	f.Add(slices.Concat(fixtures["request"], fixtures["acknowledgement"], fixtures["request"][:11]))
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
