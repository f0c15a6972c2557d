package native

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/wiretest"
)

func withChecksum(body []byte) []byte {
	return be.AppendUint32(slices.Clone(body), crc32.Checksum(body, castagnoli))
}

func bodyOf(packet []byte) []byte {
	return slices.Clip(packet[:len(packet)-checksumLen])
}

func TestDamageIsRefused(t *testing.T) {
	for _, g := range goldens {
		packet := g.packet()
		for n := range packet {
			if _, err := decode(packet[:n]); err == nil {
				t.Errorf("%T cut to %d bytes is accepted", g.message, n)
			}
		}
		for bit := range 8 * len(packet) {
			packet[bit/8] ^= 1 << (bit % 8)
			if _, err := decode(packet); err == nil {
				t.Errorf("%T with bit %d flipped is accepted", g.message, bit)
			}
			packet[bit/8] ^= 1 << (bit % 8)
		}
	}
}

// shortest returns the least of a message that is still a packet: no extensions, and one byte of data.
func shortest(m wire.Message) wire.Message {
	switch m := m.(type) {
	case *wire.Block:
		return &wire.Block{Blocks: 1, Packed: m.Packed, Data: m.Data[:1]}
	case *wire.Piece:
		return &wire.Piece{Block: *shortest(&m.Block).(*wire.Block), Length: 1}
	case *wire.Ticket:
		return &wire.Ticket{Layout: m.Layout, Name: m.Name, Sealed: m.Sealed}
	case *wire.LayerRow:
		return &wire.LayerRow{Layer: m.Layer, Symbol: m.Symbol, Data: m.Data[:1]}
	case *wire.Digests:
		return &wire.Digests{Hashes: m.Hashes}
	case *wire.Poll:
		return &wire.Poll{Pilots: m.Pilots, Planned: m.Planned}
	case *wire.Report:
		return &wire.Report{Runs: m.Runs, Wants: m.Wants}
	case *wire.SentList:
		return &wire.SentList{Oldest: m.Oldest, Newest: m.Newest, First: m.First, Entries: m.Entries}
	case *wire.Presence:
		return &wire.Presence{Host: m.Host}
	case *wire.Receipt:
		return &wire.Receipt{Outcome: m.Outcome, Host: m.Host, Detail: m.Detail}
	}
	return m
}

func TestShortBodyIsRefusedDespiteItsChecksum(t *testing.T) {
	for _, g := range goldens {
		body := bodyOf(encode(shortest(g.message)))
		for n := range body {
			if _, err := decode(withChecksum(body[:n])); err == nil {
				t.Errorf("%T with a body of %d bytes is accepted", g.message, n)
			}
		}
	}
}

func TestExtensions(t *testing.T) {
	for tail, want := range map[string]error{
		"000000": nil, "020000": nil, "7f00028080": nil, "0070000180007e0000": nil,
		"810000": wire.ErrMalformed, "02000000ff000101": wire.ErrMalformed,
		"01": wire.ErrMalformed, "0100": wire.ErrMalformed, "010002aa": wire.ErrMalformed,
	} {
		for _, g := range goldens {
			switch g.message.(type) {
			case *wire.Block, *wire.Piece, *wire.LayerRow:
				continue // their data runs to the end
			}
			got, err := decode(withChecksum(append(bodyOf(g.packet()), wiretest.Unhex(tail)...)))
			if !errors.Is(err, want) || err == nil && !bytes.Equal(encode(got), g.packet()) {
				t.Errorf("%T followed by %s gives %+v, %v; want error %v", g.message, tail, got, err, want)
			}
		}
	}
}

func TestBrokenTicketExtensionsAreRefused(t *testing.T) {
	for name, tail := range map[string]string{
		"key without value": "010003000161", "key past the end": "010003000261",
		"no recipients": "800000", "part of a recipient": "800009010203040506070809",
		"odd group": "030003010203", "short time": "04000101", "short holes": "050000",
		"unknown kind":      "810006030000000000",
		"head past the end": "810006010000000029", "open folder": "810006010100000000",
		"open and sealed": "810006020100000000",
	} {
		_, err := decode(withChecksum(append(bodyOf(goldens[1].packet()), wiretest.Unhex(tail)...)))
		if !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("%s gives %v", name, err)
		}
	}
}

func TestUnknownVersionOrTypeIsForeign(t *testing.T) {
	for _, body := range []string{"c207000000000000", "c100000000000000", "c1ff000000000000"} {
		if _, err := decode(withChecksum(wiretest.Unhex(body))); !errors.Is(err, wire.ErrForeign) {
			t.Errorf("%s gives %v", body, err)
		}
	}
}

func TestSenselessFieldsAreRefused(t *testing.T) {
	for name, m := range map[string]wire.Message{
		"stripe of no blocks":  &wire.Block{Data: []byte{1}},
		"no name":              &wire.Ticket{Layout: wire.Layout{BlockSize: 16, StripeBlocks: 1}},
		"no layout":            &wire.Ticket{Name: "a"},
		"many hashes":          &wire.Digests{Hashes: make([]wire.Hash, wire.MaxDigests+1)},
		"many pilots":          &wire.Poll{Pilots: make([]uint32, wire.MaxPilots+1)},
		"many planned":         &wire.Poll{Planned: make([]blockmap.Range, wire.MaxPlanned+1)},
		"many runs":            &wire.Report{Runs: make([]blockmap.Range, wire.MaxRuns+1)},
		"span wraps":           &wire.Report{Digests: blockmap.Range{First: 1, End: 1 << 32}},
		"empty want":           &wire.Report{Wants: []wire.Want{{}}},
		"nested bundle":        &wire.Bundle{Items: []wire.Relayed{{Message: &wire.Bundle{}}}},
		"bundled ack":          &wire.Bundle{Items: []wire.Relayed{{Message: &wire.Ack{}}}},
		"bundled empty want":   &wire.Bundle{Items: []wire.Relayed{{Message: &wire.Report{Wants: []wire.Want{{}}}}}},
		"piece past its block": &wire.Piece{Block: wire.Block{Blocks: 1, Data: []byte{1, 2}}, Offset: 7, Length: 8},
		"empty piece":          &wire.Piece{Block: wire.Block{Blocks: 1}, Length: 8},
		"many zeros":           &wire.Zeros{Runs: make([]blockmap.Range, wire.MaxRuns+1)},
		"many prints asked":    &wire.Report{Prints: make([]blockmap.Range, wire.MaxRuns+1)},
		"only the packed mark": &wire.Report{Wants: []wire.Want{{Packed: true}}},
		"negative size":        &wire.Listing{Entries: []wire.Entry{{Name: "a", Size: -1}}},
	} {
		if _, err := decode(encode(m)); !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("%s gives %v", name, err)
		}
	}
}

func TestLongTextIsCutBetweenCharacters(t *testing.T) {
	m, err := decode(encode(&wire.Refusal{Detail: strings.Repeat("é", wire.MaxText)}))
	if err != nil || m.(*wire.Refusal).Detail != strings.Repeat("é", wire.MaxText/2) {
		t.Errorf("got %+v, %v", m, err)
	}
}

func TestLargestControlMessagesFit(t *testing.T) {
	long := strings.Repeat("x", 2000)
	messages := []wire.Message{
		&wire.Ticket{Name: long, Sealed: true, Layout: wire.Layout{BlockSize: 16, StripeBlocks: 1}},
		&wire.Digests{Hashes: make([]wire.Hash, wire.MaxDigests), Serial: exampleSerial},
		&wire.Zeros{Runs: make([]blockmap.Range, wire.MaxRuns)},
		&wire.Prints{Prints: make([]uint32, wire.MaxSymbols-1)},
		&wire.Poll{
			Pilots: make([]uint32, wire.MaxPilots), Planned: make([]blockmap.Range, wire.MaxPlanned), Extent: 1,
			Spacing: time.Millisecond, Open: make([]blockmap.Range, wire.MaxPlanned),
		},
		&wire.Presence{Host: long, Reason: long, Identity: wire.Identity{ID: 1}},
		&wire.Receipt{Host: long, Detail: long, Identity: wire.Identity{ID: 1}},
		&wire.Ack{Receivers: make([]wire.ReceiverID, wire.MaxAcked)}, &wire.Refusal{Detail: long},
		&wire.Request{Name: long}, &wire.ListRequest{After: long},
	}
	for _, blocks := range []int{1, 2, 32, 255} {
		want := wire.Want{Blocks: blockmap.Span(255-blocks, 255)}
		for _, runs := range []int{0, wire.MaxRuns} {
			wants := slices.Repeat([]wire.Want{want}, (wire.MaxListBytes-runs*wire.RunBytes)/want.Bytes())
			messages = append(messages, &wire.Report{
				Runs: make([]blockmap.Range, runs/2), Prints: make([]blockmap.Range, runs/2), Wants: wants,
				Floor: 1, Direct: wire.Direct{Wanted: true},
			})
		}
	}
	for _, length := range []int{1, wire.MaxName} {
		entry := wire.Entry{Name: long[:length]}
		messages = append(messages, &wire.Listing{
			Entries: slices.Repeat([]wire.Entry{entry}, wire.MaxListBytes/entry.Bytes()),
		})
	}
	for _, value := range []int{0, wire.MaxDescription - wire.MaxName - len("k") - 4} {
		ticket := &wire.Ticket{
			Name: long[:wire.MaxName], Meta: map[string]string{"k": long[:value]},
			Recipients: slices.Repeat([]string{"pc"}, 200),
			Layout:     wire.Layout{Size: 1, BlockSize: 16, StripeBlocks: 1}, Sealed: true, Kind: wire.Folder, Holes: 1,
			Group: netip.MustParseAddr("ff15::1"), Issued: exampleTime, Age: time.Hour, Follows: 1,
		}
		if err := ticket.CheckDescription(); err != nil {
			t.Fatal(err)
		}
		for page := range ticket.Pages() {
			messages = append(messages, &page)
		}
	}
	for codec, most := range map[*Codec]int{
		New(Keys{Signing: exampleKey}):                     wire.MaxControl,
		New(Keys{Signing: exampleKey, Shared: exampleKey}): wire.MaxControl + SealOverhead,
	} {
		for _, m := range messages {
			packet := codec.Append(nil, m)
			if _, err := codec.Decode(packet); err != nil || len(packet) > most {
				t.Errorf("%T takes %d bytes of %d, and decodes with error %v", m, len(packet), most, err)
			}
		}
	}
}

func TestFrequentMessagesAllocateNothing(t *testing.T) {
	buf := make([]byte, 0, wire.MaxControl)
	for _, codec := range []*Codec{new(Codec), New(Keys{Shared: exampleKey})} {
		for _, g := range goldens {
			if report, ok := g.message.(*wire.Report); ok && report.Prints != nil {
				continue // only an update asks for them
			}
			switch g.message.(type) {
			case *wire.Block, *wire.Piece, *wire.LayerRow, *wire.Digests, *wire.Poll, *wire.Report:
				var err error
				n := testing.AllocsPerRun(100, func() { _, err = codec.Decode(codec.Append(buf, g.message)) })
				if n != 0 || err != nil {
					t.Errorf("%T: %v allocations, error %v", g.message, n, err)
				}
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, g := range goldens {
		f.Add(bodyOf(g.packet()))
	}
	f.Add(bodyOf(signedFixtures["refusal"]))
	f.Fuzz(func(t *testing.T, body []byte) {
		first, err := decode(withChecksum(body))
		if err != nil {
			return
		}
		packet := encode(first)
		if _, probe := first.(*wire.Probe); probe && len(packet) > len(body)+checksumLen {
			t.Fatalf("the answer to %x would be longer", body)
		}
		second, err := decode(packet)
		if err != nil || !bytes.Equal(encode(second), packet) {
			t.Fatalf("%+v comes back as %+v, %v", first, second, err)
		}
	})
}

func BenchmarkRoundTrip(b *testing.B) {
	for _, m := range []wire.Message{&wire.Block{Blocks: 128, Data: make([]byte, 1408)}, goldens[4].message} {
		b.Run(fmt.Sprintf("%T", m), func(b *testing.B) {
			var codec Codec
			var packet []byte
			for b.Loop() {
				packet = codec.Append(packet[:0], m)
				if _, err := codec.Decode(packet); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
