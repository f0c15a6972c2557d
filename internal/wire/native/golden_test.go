package native

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	exampleTicket   = 0x01020304
	exampleNonce    = 0x0a0b0c0d
	exampleReceiver = 0x1122334455667788
)

var exampleTime = time.UnixMicro(1_700_000_000_000_000)

type golden struct {
	message wire.Message
	hex     string // ".." stands for a request's padding
}

var goldens = []golden{
	{&wire.Block{Ticket: exampleTicket, Stripe: 1, Blocks: 1, Data: []byte("6789ABCD")},
		"c101010001020304000000013637383941424344811e286f"},
	{&wire.Ticket{
		Number: exampleTicket, Answers: exampleNonce, Serial: wire.Serial(unhex("0102030405060708090a0b0c0d0e0f10")),
		Layout: wire.Layout{Size: 40, BlockSize: 16, StripeBlocks: 2}, Name: "a.txt", Modified: exampleTime,
		Push: true, Sealed: true, Root: wire.Hash(unhex("3734d3359a0224f40232ded3341ae7b579a1be9cadde71c01df2e986e5e7f37f")),
	}, "c1020502010203040a0b0c0d0102030405060708090a0b0c0d0e0f100000000000000028001000060a24181e40000005612e7478743734d3359a0224f40232ded3341ae7b579a1be9cadde71c01df2e986e5e7f37f8319155a"},
	{&wire.Digests{Ticket: exampleTicket, First: 1, Hashes: []wire.Hash{
		wire.Hash(unhex("2855ccaba1ac6b05fce742e2394fc51338fad18dc0fd1f4637e8d2d0ce150183")),
	}}, "c103000101020304000000012855ccaba1ac6b05fce742e2394fc51338fad18dc0fd1f4637e8d2d0ce150183880e6c05"},
	{&wire.Poll{
		Ticket: exampleTicket, Number: 7, Packets: 3, RoundTrip: time.Millisecond, Interval: 20 * time.Millisecond,
		Invite: 0x20000000, Current: wire.NoStripe, Audience: 8, LossLimit: 0x8000, Crowded: true,
		Pilots: []uint32{0x11223344}, Planned: []blockmap.Range{{First: 1, End: 2}},
	}, "c1040203010203040000000700000003000003e800004e2020000000ffffffff80000111223344010000000100000001733c4713"},
	{&wire.Report{
		Ticket: exampleTicket, Receiver: exampleReceiver, Polled: true, Prompt: true, Poll: 7,
		Delay: 100 * time.Microsecond, Arrival: 1_000_000, Packets: 300, Room: 1 << 20, Held: 2, HostDrops: 1, Loss: 0x0ccd,
		Digests: blockmap.Range{End: 2}, Runs: []blockmap.Range{{First: 4, End: 10}},
		Wants: []wire.Want{
			{Stripe: 2, Need: 2, Blocks: blockmap.Bitmap{1 << 5, 1 << (100 - 64)}},
			{Stripe: 3, Need: 4, Blocks: blockmap.Bitmap{0x0207}},
		},
	}, "c10503020102030411223344556677880000000700000064000f42400000012c0010000000000002000000010ccd00000000000000020100000004000000060000000202056400000003820702de762292"},
	{&wire.Receipt{Ticket: exampleTicket, Receiver: exampleReceiver, Outcome: wire.Failed, Host: "pc1", Detail: "full"},
		"c10600010102030411223344556677880003706331000466756c6c989e55f7"},
	{&wire.Ack{Ticket: exampleTicket, Receivers: []wire.ReceiverID{exampleReceiver}}, "c10700010102030411223344556677889e8da91a"},
	{&wire.Request{Nonce: exampleNonce, ToGroup: true, Name: "a.txt"}, "c1080100000000000a0b0c0d0005612e747874..6e4a65f0"},
	{&wire.Refusal{Ticket: exampleTicket, Cause: wire.Cancelled, Detail: "bye"}, "c109000401020304000000000003627965cff46381"},
	{&wire.ListRequest{Nonce: exampleNonce, After: "a"}, "c10a0000000000000a0b0c0d000161..aaef6fbd"},
	{&wire.Listing{Answers: exampleNonce, More: true, Entries: []wire.Entry{{Name: "a.txt", Size: 40, Modified: exampleTime}}},
		"c10b0101000000000a0b0c0d00000000000000002800060a24181e40000005612e7478745ca564e9"},
	{&wire.Ticket{
		Number: exampleTicket, Serial: wire.Serial(unhex("0102030405060708090a0b0c0d0e0f10")),
		Layout: wire.Layout{Size: 40, BlockSize: 16, StripeBlocks: 2}, Name: "a.txt", Push: true, Carousel: true,
		Meta: map[string]string{"os": "bsd"}, To: []wire.Addressee{wire.AddresseeOf("PC1.")},
	}, "c102110201020304000000000102030405060708090a0b0c0d0e0f100000000000000028001000000000000000000005612e74787401000900026f7300036273648000083a4acb76858ff689591f0324"},
	{&wire.Report{Ticket: exampleTicket, Receiver: exampleReceiver, Polled: true, Prompt: true, Called: true, Poll: 7},
		"c10507000102030411223344556677880000000700000000000000000000000000000000000000000000000000000000000000000000000b0b32c4"},
	{&wire.Ack{}, "c107000000000000f6f02272"},
	{&wire.Bundle{Items: []wire.Relayed{
		{Message: &wire.Report{
			Ticket: exampleTicket, Polled: true, Prompt: true, Poll: 7,
			Wants: []wire.Want{{Stripe: 2, Need: 1, Blocks: blockmap.Bitmap{1 << 5, 1 << (100 - 64)}}},
		}},
		{From: netip.MustParseAddr("192.0.2.7"), Message: &wire.Receipt{Ticket: exampleTicket, Receiver: exampleReceiver, Host: "pc1"}},
	}}, "c10c00020000000000003fc1050301010203040000000000000000000000070000000000000000000000000000000000000000000000000000000000000000000000000000024201056404c00002070017c106000001020304112233445566778800037063310000390de65a"},
}

func unhex(s string) []byte {
	octets, err := hex.DecodeString(s)
	if err != nil {
		panic(err)
	}
	return octets
}

func (g golden) packet() []byte {
	padding := strings.Repeat("0", 2*wire.MaxControl-len(g.hex)+len(".."))
	return unhex(strings.Replace(g.hex, "..", padding, 1))
}

func encode(m wire.Message) []byte {
	return new(Codec).Append(nil, m)
}

func decode(packet []byte) (wire.Message, error) {
	return new(Codec).Decode(packet)
}

func TestGoldenPackets(t *testing.T) {
	for _, g := range goldens {
		if got := encode(g.message); !bytes.Equal(got, g.packet()) {
			t.Errorf("%T encodes as %x, want %s", g.message, got, g.hex)
		}
		if got, err := decode(g.packet()); err != nil || !reflect.DeepEqual(got, g.message) {
			t.Errorf("decoded %+v, %v; want %+v", got, err, g.message)
		}
	}
}

func TestSpecificationShowsTheGoldenPackets(t *testing.T) {
	page, err := os.ReadFile("../../../docs/protocol.md")
	if err != nil {
		t.Fatal(err)
	}
	unspaced := strings.Join(strings.Fields(string(page)), "")
	for _, g := range goldens {
		if !strings.Contains(unspaced, g.hex) {
			t.Errorf("docs/protocol.md lacks the example of %T: %s", g.message, g.hex)
		}
	}
}
