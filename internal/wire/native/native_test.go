package native

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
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
				t.Errorf("%T cut to %d octets is accepted", g.message, n)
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

func TestShortBodyIsRefusedDespiteItsChecksum(t *testing.T) {
	for _, g := range goldens {
		body := bodyOf(g.packet())
		if block, ok := g.message.(*wire.Block); ok {
			body = body[:len(body)-len(block.Data)+1] // only the layout knows a block's length
		}
		if ticket, ok := g.message.(*wire.Ticket); ok {
			bare := *ticket
			bare.Meta, bare.To = nil, nil // a ticket is whole without its extensions
			body = bodyOf(encode(&bare))
		}
		for n := range body {
			if _, err := decode(withChecksum(body[:n])); err == nil {
				t.Errorf("%T with a body of %d octets is accepted", g.message, n)
			}
		}
	}
}

func TestExtensions(t *testing.T) {
	for tail, want := range map[string]error{
		"000000": nil, "020000": nil, "7f00028080": nil, "000200018000030000": nil,
		"810000": wire.ErrMalformed, "02000000ff000101": wire.ErrMalformed,
		"01": wire.ErrMalformed, "0100": wire.ErrMalformed, "010002aa": wire.ErrMalformed,
	} {
		for _, g := range goldens[1:] { // a block has no extensions
			got, err := decode(withChecksum(append(bodyOf(g.packet()), unhex(tail)...)))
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
	} {
		if _, err := decode(withChecksum(append(bodyOf(goldens[1].packet()), unhex(tail)...))); !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("%s gives %v", name, err)
		}
	}
}

func TestUnknownVersionOrTypeIsForeign(t *testing.T) {
	for _, body := range []string{"c207000000000000", "c100000000000000", "c10d000000000000"} {
		if _, err := decode(withChecksum(unhex(body))); !errors.Is(err, wire.ErrForeign) {
			t.Errorf("%s gives %v", body, err)
		}
	}
}

func TestSenselessFieldsAreRefused(t *testing.T) {
	for name, m := range map[string]wire.Message{
		"stripe of no blocks": &wire.Block{Data: []byte{1}},
		"no name":             &wire.Ticket{Layout: wire.Layout{BlockSize: 16, StripeBlocks: 1}},
		"no layout":           &wire.Ticket{Name: "a"},
		"many hashes":         &wire.Digests{Hashes: make([]wire.Hash, wire.MaxDigests+1)},
		"many pilots":         &wire.Poll{Pilots: make([]uint32, wire.MaxPilots+1)},
		"many planned":        &wire.Poll{Planned: make([]blockmap.Range, wire.MaxPlanned+1)},
		"many runs":           &wire.Report{Runs: make([]blockmap.Range, wire.MaxRuns+1)},
		"span wraps":          &wire.Report{Digests: blockmap.Range{First: 1, End: 1 << 32}},
		"empty want":          &wire.Report{Wants: []wire.Want{{}}},
		"nested bundle":       &wire.Bundle{Items: []wire.Relayed{{Message: &wire.Bundle{}}}},
		"bundled ack":         &wire.Bundle{Items: []wire.Relayed{{Message: &wire.Ack{}}}},
		"bundled empty want":  &wire.Bundle{Items: []wire.Relayed{{Message: &wire.Report{Wants: []wire.Want{{}}}}}},
		"negative size":       &wire.Listing{Entries: []wire.Entry{{Name: "a", Size: -1}}},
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
		&wire.Digests{Hashes: make([]wire.Hash, wire.MaxDigests)},
		&wire.Poll{Pilots: make([]uint32, wire.MaxPilots), Planned: make([]blockmap.Range, wire.MaxPlanned)},
		&wire.Receipt{Host: long, Detail: long}, &wire.Ack{Receivers: make([]wire.ReceiverID, wire.MaxAcked)}, &wire.Refusal{Detail: long},
		&wire.Request{Name: long}, &wire.ListRequest{After: long},
	}
	for _, blocks := range []int{1, 2, 32, 255} {
		want := wire.Want{Blocks: blockmap.Span(255-blocks, 255)}
		for _, runs := range []int{0, wire.MaxRuns} {
			wants := slices.Repeat([]wire.Want{want}, (wire.MaxListBytes-runs*wire.RunBytes)/want.Bytes())
			messages = append(messages, &wire.Report{Runs: make([]blockmap.Range, runs), Wants: wants})
		}
	}
	for _, length := range []int{1, wire.MaxName} {
		entry := wire.Entry{Name: long[:length]}
		messages = append(messages, &wire.Listing{Entries: slices.Repeat([]wire.Entry{entry}, wire.MaxListBytes/entry.Bytes())})
	}
	for _, m := range messages {
		if _, err := decode(encode(m)); err != nil || len(encode(m)) > wire.MaxControl {
			t.Errorf("%T takes %d octets, and decodes with error %v", m, len(encode(m)), err)
		}
	}
}

func TestFrequentMessagesAllocateNothing(t *testing.T) {
	var codec Codec
	buf := make([]byte, 0, wire.MaxControl)
	for _, g := range goldens {
		switch g.message.(type) {
		case *wire.Block, *wire.Digests, *wire.Poll, *wire.Report:
			var err error
			n := testing.AllocsPerRun(100, func() { _, err = codec.Decode(codec.Append(buf, g.message)) })
			if n != 0 || err != nil {
				t.Errorf("%T: %v allocations, error %v", g.message, n, err)
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, g := range goldens {
		f.Add(bodyOf(g.packet()))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		first, err := decode(withChecksum(body))
		if err != nil {
			return
		}
		packet := encode(first)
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
