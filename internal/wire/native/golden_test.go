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
	"github.com/coherentcast/cfdp/internal/digest"
	"github.com/coherentcast/cfdp/internal/pack"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	exampleTicket   = 0x01020304
	exampleNonce    = 0x0a0b0c0d
	exampleReceiver = 0x1122334455667788
	exampleCookie   = 0x8877665544332211
)

var (
	exampleTime   = time.UnixMicro(1_700_000_000_000_000)
	exampleSerial = wire.Serial(unhex("0102030405060708090a0b0c0d0e0f10"))
	examplePacked = unhex("0000000a28b52ffd2020030100610000")
)

type golden struct {
	message wire.Message
	hex     string // ".." stands for a request's padding
}

var goldens = []golden{
	{&wire.Block{Ticket: exampleTicket, Stripe: 1, Blocks: 1, Data: []byte("6789ABCD")},
		"c101010001020304000000013637383941424344811e286f"},
	{&wire.Ticket{
		Number: exampleTicket, Answers: exampleNonce, Serial: exampleSerial,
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
		Number: exampleTicket, Serial: exampleSerial,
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
	{&wire.Cookie{Ticket: exampleTicket, Value: exampleCookie}, "c10d00000102030488776655443322112819ea0d"},
	{&wire.Piece{Block: wire.Block{Ticket: exampleTicket, Stripe: 1, Blocks: 1, Data: []byte("ABCD")}, Offset: 4, Length: 8},
		"c10e010001020304000000010004000841424344d17e020d"},
	{&wire.RollCall{Spread: time.Second}, "c115000000000000000f4240fe8e080d"},
	{&wire.Presence{Ticket: exampleTicket, Receiver: exampleReceiver, Listening: true, Receiving: true, Share: 0x8000, Loss: 655, Host: "pc1"},
		"c11603000102030411223344556677888000028f0003706331392fb432"},
	{&wire.KeyNotice{Sealed: true}, "c10f01000000000057edb438"},
	{&wire.Block{Ticket: exampleTicket, Blocks: 1, Packed: true, Data: examplePacked},
		"c110010001020304000000000000000a28b52ffd20200301006100004847992f"},
	{&wire.Piece{Block: wire.Block{Ticket: exampleTicket, Blocks: 1, Packed: true, Data: examplePacked[:4]}, Length: 16},
		"c11101000102030400000000000000100000000a5a0fc51b"},
	{&wire.Zeros{Ticket: exampleTicket, Runs: []blockmap.Range{{First: 4, End: 10}}}, "c1120000010203040100000004000000064a5000dc"},
	{&wire.Prints{Ticket: exampleTicket, Stripe: 1, Prints: digest.Prints(nil, []byte("6789ABCD"), 16)}, "c11300010102030400000001f52422b6d3640264"},
	{&wire.Ticket{
		Number: exampleTicket, Serial: exampleSerial, Layout: wire.Layout{Size: 40, BlockSize: 16, StripeBlocks: 2}, Name: "d",
		Push: true, Group: netip.MustParseAddr("239.1.2.3"), Issued: exampleTime, Holes: 16, Kind: wire.Folder, Head: 8,
	}, "c102010201020304000000000102030405060708090a0b0c0d0e0f10000000000000002800100000000000000000000164030004ef01020304000800060a24181e4000050008000000000000001081000601000000000809f04b2b"},
	{&wire.Digests{Ticket: exampleTicket, First: 1, Serial: exampleSerial}, "c103000001020304000000010300100102030405060708090a0b0c0d0e0f10f6026942"},
	{&wire.Poll{Ticket: exampleTicket, Number: 7, Current: wire.NoStripe, Audience: 1, Direct: true, Extent: 9},
		"c1040400010203040000000700000000000000000000000000000000ffffffff00000000030004000000093b2f5635"},
	{&wire.Report{
		Ticket: exampleTicket, Receiver: exampleReceiver, Surveying: true, Floor: 2, Prints: []blockmap.Range{{First: 3, End: 4}},
		Wants:  []wire.Want{{Stripe: 2, Need: 1, Blocks: blockmap.Bitmap{1 << 5}, Packed: true}},
		Direct: wire.Direct{Wanted: true, Cookie: exampleCookie, MaxPiece: 1100},
	}, "c1050801010203041122334455667788000000000000000000000000000000000000000000000000000000000000000000000000000000000000020205ff0400040000000205000901000000030000000103000a8877665544332211044c0e5b33c2"},
	{&wire.Refusal{Ticket: exampleTicket, Cause: wire.Outrun}, "c1090006010203040000000000006360130d"},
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

func TestThePackedExampleUnpacks(t *testing.T) {
	if chunk, err := new(pack.Unpacker).Unpack(examplePacked, 32); err != nil || string(chunk) != strings.Repeat("a", 32) {
		t.Errorf("got %q, %v", chunk, err)
	}
}

func TestSpecificationShowsTheGoldenPackets(t *testing.T) {
	page, err := os.ReadFile("../../../docs/protocol.md")
	if err != nil {
		t.Fatal(err)
	}
	unspaced := strings.Join(strings.Fields(string(page)), "")
	for _, g := range append([]golden{signedGolden, sealedGolden}, goldens...) {
		if !strings.Contains(unspaced, g.hex) {
			t.Errorf("docs/protocol.md lacks the example of %T: %s", g.message, g.hex)
		}
	}
}
