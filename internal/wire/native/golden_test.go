package native

import (
	"bytes"
	"encoding/hex"
	"errors"
	"maps"
	"net/netip"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/coding/digest"
	"github.com/coherentcast/cfdp/internal/coding/fec"
	"github.com/coherentcast/cfdp/internal/coding/pack"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/wiretest"
)

const (
	exampleTicket   = 0x01020304
	exampleNonce    = 0x0a0b0c0d
	exampleReceiver = 0x1122334455667788
	exampleCookie   = 0x8877665544332211
)

var (
	exampleTime     = time.UnixMicro(1_700_000_000_000_000)
	exampleSerial   = wire.Serial(wiretest.Unhex("0102030405060708090a0b0c0d0e0f10"))
	exampleIdentity = wire.Identity{ID: 0xa1a2a3a4a5a6a7a8, Uptime: time.Minute}
	examplePacked   = wiretest.Unhex("0000000a28b52ffd2020030100610000")
)

// The fixtures are the bytes of the first release. They must never be regenerated: only added to.
var (
	plainFixtures  = wiretest.Fixtures("testdata/plain.txt")
	signedFixtures = wiretest.Fixtures("testdata/signed.txt")
	sealedFixtures = wiretest.Fixtures("testdata/sealed.txt")
	keyFixtures    = wiretest.Fixtures("testdata/keys.txt")
)

// golden states what the fixtures of one name mean.
type golden struct {
	message wire.Message
	name    string
}

var goldens = []golden{
	{&wire.Block{Ticket: exampleTicket, Stripe: 1, Blocks: 1, Data: []byte("6789ABCD")}, "block"},
	{&wire.Ticket{
		Number: exampleTicket, Answers: exampleNonce, Serial: exampleSerial,
		Layout: wire.Layout{Size: 40, BlockSize: 16, StripeBlocks: 2}, Name: "a.txt", Modified: exampleTime,
		Push: true, Sealed: true,
		Root: wire.Hash(wiretest.Unhex("3734d3359a0224f40232ded3341ae7b579a1be9cadde71c01df2e986e5e7f37f")),
	}, "ticket"},
	{&wire.Digests{Ticket: exampleTicket, First: 1, Hashes: []wire.Hash{
		wire.Hash(wiretest.Unhex("2855ccaba1ac6b05fce742e2394fc51338fad18dc0fd1f4637e8d2d0ce150183")),
	}}, "digests"},
	{&wire.Poll{
		Ticket: exampleTicket, Number: 7, Packets: 3, RoundTrip: time.Millisecond, Interval: 20 * time.Millisecond,
		Invite: 0x20000000, Current: wire.NoStripe, Audience: 8, LossLimit: 0x8000, Crowded: true,
		Pilots: []uint32{0x11223344}, Planned: []blockmap.Range{{First: 1, End: 2}},
	}, "poll"},
	{&wire.Report{
		Ticket: exampleTicket, Receiver: exampleReceiver, Polled: true, Prompt: true, Poll: 7,
		Delay: 100 * time.Microsecond, Arrival: 1_000_000, Packets: 300, Room: 1 << 20, Held: 2, HostDrops: 1,
		Loss:    0x0ccd,
		Digests: blockmap.Range{End: 2}, Runs: []blockmap.Range{{First: 4, End: 10}},
		Wants: []wire.Want{
			{Stripe: 2, Need: 2, Blocks: blockmap.Bitmap{1 << 5, 1 << (100 - 64)}},
			{Stripe: 3, Need: 4, Blocks: blockmap.Bitmap{0x0207}},
		},
	}, "report"},
	{&wire.Receipt{
		Ticket: exampleTicket, Receiver: exampleReceiver, Outcome: wire.Failed, Host: "pc1", Detail: "full",
	}, "receipt"},
	{&wire.Ack{Ticket: exampleTicket, Receivers: []wire.ReceiverID{exampleReceiver}}, "ack"},
	{&wire.Request{Nonce: exampleNonce, ToGroup: true, Name: "a.txt"}, "request"},
	{&wire.Refusal{Ticket: exampleTicket, Cause: wire.Cancelled, Detail: "bye"}, "refusal"},
	{&wire.ListRequest{Nonce: exampleNonce, After: "a"}, "list-request"},
	{&wire.Listing{
		Answers: exampleNonce, More: true, Entries: []wire.Entry{{Name: "a.txt", Size: 40, Modified: exampleTime}},
	}, "listing"},
	{&wire.Ticket{
		Number: exampleTicket, Serial: exampleSerial,
		Layout: wire.Layout{Size: 40, BlockSize: 16, StripeBlocks: 2}, Name: "a.txt", Push: true, Carousel: true,
		Meta: map[string]string{"os": "bsd"}, To: []wire.Addressee{wire.AddresseeOf("PC1.")},
	}, "ticket-addressed"},
	{&wire.Report{
		Ticket: exampleTicket, Receiver: exampleReceiver, Polled: true, Prompt: true, Called: true, Poll: 7,
	}, "report-called"},
	{&wire.Ack{}, "ack-alive"},
	{&wire.Bundle{Items: []wire.Relayed{
		{Message: &wire.Report{
			Ticket: exampleTicket, Polled: true, Prompt: true, Poll: 7,
			Wants: []wire.Want{{Stripe: 2, Need: 1, Blocks: blockmap.Bitmap{1 << 5, 1 << (100 - 64)}}},
		}},
		{
			From:    netip.MustParseAddr("192.0.2.7"),
			Message: &wire.Receipt{Ticket: exampleTicket, Receiver: exampleReceiver, Host: "pc1"},
		},
	}}, "bundle"},
	{&wire.Cookie{Ticket: exampleTicket, Value: exampleCookie}, "cookie"},
	{&wire.Piece{
		Block: wire.Block{Ticket: exampleTicket, Stripe: 1, Blocks: 1, Data: []byte("ABCD")}, Offset: 4, Length: 8,
	}, "piece"},
	{&wire.RollCall{Spread: time.Second}, "roll-call"},
	{&wire.Presence{
		Ticket: exampleTicket, Receiver: exampleReceiver, Listening: true, Receiving: true, Share: 0x8000, Loss: 655,
		Host: "pc1",
	}, "presence"},
	{&wire.Presence{
		Ticket: exampleTicket, Receiver: exampleReceiver, Listening: true, Refusing: true, Host: "pc1", Reason: "no",
		Identity: exampleIdentity,
	}, "presence-refusing"},
	{&wire.Receipt{
		Ticket: exampleTicket, Receiver: exampleReceiver, Host: "pc1", Identity: exampleIdentity,
	}, "receipt-identity"},
	{&wire.Ticket{
		Number: exampleTicket, Serial: exampleSerial, Layout: wire.Layout{Size: 40, BlockSize: 16, StripeBlocks: 2},
		Name: "b",
		Push: true, CheckIn: true, Age: time.Second, Follows: 9,
	}, "ticket-ordered"},
	{&wire.KeyNotice{Sealed: true}, "key-notice"},
	{&wire.Block{Ticket: exampleTicket, Blocks: 1, Packed: true, Data: examplePacked}, "packed-block"},
	{&wire.Piece{
		Block: wire.Block{Ticket: exampleTicket, Blocks: 1, Packed: true, Data: examplePacked[:4]}, Length: 16,
	}, "packed-piece"},
	{&wire.Zeros{Ticket: exampleTicket, Runs: []blockmap.Range{{First: 4, End: 10}}}, "zeros"},
	{&wire.Prints{Ticket: exampleTicket, Stripe: 1, Prints: digest.Prints(nil, []byte("6789ABCD"), 16)}, "prints"},
	{&wire.Ticket{
		Number: exampleTicket, Serial: exampleSerial, Layout: wire.Layout{Size: 40, BlockSize: 16, StripeBlocks: 2},
		Name: "d",
		Push: true, Group: netip.MustParseAddr("239.1.2.3"), Issued: exampleTime, Holes: 16, Kind: wire.Folder, Head: 8,
	}, "ticket-folder"},
	{&wire.Digests{Ticket: exampleTicket, First: 1, Serial: exampleSerial}, "digests-serial"},
	{&wire.Poll{
		Ticket: exampleTicket, Number: 7, Current: wire.NoStripe, Audience: 1, Direct: true, Extent: 9,
	}, "poll-extent"},
	{&wire.Poll{
		Ticket: exampleTicket, Number: 7, Current: wire.NoStripe, Audience: 1,
		Open: []blockmap.Range{{First: 16, End: 48}},
	}, "poll-open"},
	{&wire.Report{
		Ticket: exampleTicket, Receiver: exampleReceiver, Surveying: true, Floor: 2,
		Prints: []blockmap.Range{{First: 3, End: 4}},
		Wants:  []wire.Want{{Stripe: 2, Need: 1, Blocks: blockmap.Bitmap{1 << 5}, Packed: true}},
		Direct: wire.Direct{Wanted: true, Cookie: exampleCookie, MaxPiece: 1100},
	}, "report-extended"},
	{&wire.Refusal{Ticket: exampleTicket, Cause: wire.Outrun}, "refusal-outrun"},
	{&wire.Block{
		Ticket: exampleTicket, Blocks: 2, Symbol: 2, Data: wiretest.Unhex("911f651e64ea901c66e8abd25d265e2b"),
	}, "parity"},
	{&wire.Ticket{
		Number: exampleTicket, Serial: exampleSerial, Layout: wire.OpenLayout(16, 2), Name: "s",
		Push: true, OneWay: true, Executable: true, Group: netip.MustParseAddr("ff15::1"), Kind: wire.Stream,
		Open: true,
	}, "ticket-stream"},
	{&wire.Probe{ToGroup: true, Nonce: exampleNonce, Number: 7, Padding: 2}, "probe"},
	{&wire.Probe{
		Answer: true, ToGroup: true, Nonce: exampleNonce, Number: 7, Padding: 2,
		BlockSize: 1408, Data: netip.MustParseAddrPort("239.255.12.35:6121"),
	}, "probe-answer"},
	{&wire.Report{Ticket: exampleTicket, Receiver: exampleReceiver, Steerable: true}, "report-steerable"},
	{&wire.Steer{Ticket: exampleTicket, Cookie: exampleCookie, Train: 7, Left: 3, Padding: 2}, "steer"},
	{&wire.Timing{
		Ticket: exampleTicket, Cookie: exampleCookie, Train: 7, Packets: 8, Span: time.Millisecond,
		Longest: 200 * time.Microsecond,
	}, "timing"},
	{&wire.Poll{
		Ticket: exampleTicket, Number: 7, Current: wire.NoStripe, Audience: 1, Spacing: 25 * time.Millisecond,
	}, "poll-spacing"},
	{&wire.Poll{
		Ticket: exampleTicket, Number: 7, Current: wire.NoStripe, Audience: 1, LayerRows: 5,
		Bands: []wire.Band{{ID: 1, Members: 0b11}, {ID: 2, First: 2, Members: 0b101, Packed: 0b100, Open: true}},
	}, "poll-bands"},
	{&wire.Report{
		Ticket: exampleTicket, Receiver: exampleReceiver, Layered: true,
		Wants: []wire.Want{{Stripe: 0xfe000100, Need: 2, Blocks: blockmap.Span(0, 2)}},
	}, "report-layered"},
	{&wire.LayerRow{Ticket: exampleTicket, Layer: 0xfe000100, Symbol: 64, Data: exampleLayerRow()}, "layer-row"},
	{&wire.Start{Ticket: exampleTicket}, "start"},
	{&wire.Ticket{
		Number: exampleTicket, Serial: exampleSerial, Layout: wire.Layout{Size: 40, BlockSize: 16, StripeBlocks: 2},
		Name: "b", Push: true, OneWay: true, Version: 0xb1b2b3b4b5b6b7b8,
		Sending: wire.Sending{Run: 0xc1c2c3c4c5c6c7c8, Place: 7, Blocks: 3, Elapsed: time.Second, Outage: 2 * time.Second},
	}, "ticket-sending"},
	{&wire.SentList{
		Run: 0xc1c2c3c4c5c6c7c8, Oldest: 2, Newest: 7, First: 7, Gap: time.Second, Last: true,
		Group: netip.MustParseAddr("239.1.2.3"),
		Entries: []wire.SentEntry{{
			Ticket: exampleTicket, Serial: exampleSerial, Size: 40, Name: "b", Open: true,
			Meta: map[string]string{"os": "bsd"}, To: []wire.Addressee{wire.AddresseeOf("pc1")},
		}},
	}, "sent-list"},
}

// exampleLayerRow is the first parity row of level 0, in a band of the example file's two stripes.
func exampleLayerRow() []byte {
	file := append([]byte("abcdefghijklmnopqrstuvwxyz0123456789ABCD"), make([]byte, 8)...)
	layer, row := make([]byte, 32), make([]byte, 16)
	fec.Parity(layer[:16], file[:32], wire.LevelSymbol(0))
	fec.Parity(layer[16:], file[32:], wire.LevelSymbol(0))
	fec.Parity(row, layer, wire.BandWidth)
	return row
}

func (g golden) packet() []byte {
	return slices.Clone(plainFixtures[g.name])
}

func encode(m wire.Message) []byte {
	return new(Codec).Append(nil, m)
}

func decode(packet []byte) (wire.Message, error) {
	return new(Codec).Decode(packet)
}

func TestGoldenPackets(t *testing.T) {
	read := 0
	for _, g := range goldens {
		signer, sealer := New(Keys{Signing: exampleKey}), New(Keys{Signing: exampleKey, Shared: keyFixtures["shared"]})
		signed, sealed := signedFixtures[g.name], sealedFixtures[g.name]
		if sealed != nil { // the session is random, and all else follows from it
			s := sealer.sealer
			s.own = session(sealed[1:])
			s.ownKey, s.counter = s.derive(s.own), be.Uint32(sealed[1+sessionLen:])-1
		}
		for codec, packet := range map[*Codec][]byte{new(Codec): g.packet(), signer: signed, sealer: sealed} {
			if packet == nil {
				packet = g.packet() // these keys leave the message as it is
			} else {
				read++
			}
			if got := codec.Append(nil, g.message); !bytes.Equal(got, packet) {
				t.Errorf("%s with %+v encodes as %x, want %x", g.name, codec.Traits(), got, packet)
			}
			if got, err := codec.Decode(packet); err != nil || !reflect.DeepEqual(got, g.message) {
				t.Errorf("%s with %+v decodes as %+v, %v; want %+v", g.name, codec.Traits(), got, err, g.message)
			}
		}
	}
	if all := len(plainFixtures) + len(signedFixtures) + len(sealedFixtures); read != all {
		t.Errorf("only %d of the %d fixtures have a stated meaning", read, all)
	}
}

// The tests of the Wireshark dissector read every fixture, so this also holds a new type to being dissected.
func TestEveryTypeHasAFixture(t *testing.T) {
	for kind := range 256 {
		_, err := decode(withChecksum(header{kind: packetType(kind)}.append(nil)))
		kept := slices.ContainsFunc(goldens, func(g golden) bool { return g.packet()[1] == byte(kind) })
		if known := !errors.Is(err, wire.ErrForeign); known != kept {
			t.Errorf("type %d: the codec knows it is %v, but it has a fixture is %v", kind, known, kept)
		}
	}
}

func TestThePackedExampleUnpacks(t *testing.T) {
	if chunk, err := new(pack.Unpacker).Unpack(examplePacked, 32); err != nil ||
		string(chunk) != strings.Repeat("a", 32) {
		t.Errorf("got %q, %v", chunk, err)
	}
}

func TestSpecificationShowsTheGoldenPackets(t *testing.T) {
	page, err := os.ReadFile("../../../docs/spec/native.md")
	if err != nil {
		t.Fatal(err)
	}
	unspaced := strings.Join(strings.Fields(string(page)), "")
	padding := regexp.MustCompile("(00){500,}")
	for _, packet := range append(
		slices.Collect(maps.Values(plainFixtures)), signedFixtures["refusal"], sealedFixtures["block"],
	) {
		if example := padding.ReplaceAllString(hex.EncodeToString(packet), ".."); !strings.Contains(unspaced, example) {
			t.Errorf("docs/spec/native.md lacks the example %s", example)
		}
	}
}
