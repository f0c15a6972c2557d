package native

import (
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
)

// draw makes the fields of random messages.
type draw struct{ t *rapid.T }

func (d draw) upTo(n int) int            { return rapid.IntRange(0, n).Draw(d.t, "int") }
func (d draw) flag() bool                { return rapid.Bool().Draw(d.t, "flag") }
func (d draw) u32() uint32               { return rapid.Uint32().Draw(d.t, "u32") }
func (d draw) receiver() wire.ReceiverID { return wire.ReceiverID(rapid.Uint64().Draw(d.t, "id")) }
func (d draw) duration() time.Duration   { return time.Duration(d.u32()) * time.Microsecond }
func (d draw) instant() time.Time        { return time.UnixMicro(int64(int32(d.u32()))<<20 | 1) }
func (d draw) text(limit int) string     { return rapid.StringN(1, -1, limit).Draw(d.t, "text") }
func (d draw) octets(n int) []byte       { return rapid.SliceOfN(rapid.Byte(), n, n).Draw(d.t, "bytes") }
func (d draw) hash() wire.Hash           { return wire.Hash(d.octets(32)) }
func (d draw) fraction() wire.Fraction   { return wire.Fraction(d.upTo(math.MaxUint16)) }

func (d draw) age() time.Duration { return time.Duration(d.u32()) * 200 * time.Millisecond }

func (d draw) identity() wire.Identity {
	if d.flag() {
		return wire.Identity{}
	}
	return wire.Identity{ID: d.receiver() | 1, Uptime: d.age()}
}

func (d draw) span() blockmap.Range {
	a, b := uint64(d.u32()), uint64(d.u32())
	return blockmap.Range{First: min(a, b), End: max(a, b)}
}

func (d draw) want() wire.Want {
	w := wire.Want{Stripe: d.u32(), Packed: d.flag()}
	for range 1 + d.upTo(60) {
		w.Blocks.Add(d.upTo(254))
	}
	w.Need = 1 + d.upTo(w.Blocks.Len()-1)
	return w
}

func (d draw) entry() wire.Entry {
	return wire.Entry{Name: d.text(wire.MaxName), Size: int64(d.u32()) << 16, Modified: d.instant()}
}

func (d draw) ticket() *wire.Ticket {
	m := &wire.Ticket{
		Number: d.u32(), Answers: d.u32(), Serial: wire.Serial(d.octets(16)), Name: d.text(wire.MaxName),
		Layout:   wire.Layout{Size: int64(d.u32()) * 8, BlockSize: 16 + d.upTo(64984), StripeBlocks: 1 + d.upTo(254)},
		Modified: d.instant(), Executable: d.flag(), Push: d.flag(), OneWay: d.flag(), Sealed: d.flag(),
		Carousel: d.flag(),
		CheckIn:  d.flag(), Age: d.age(), Follows: d.u32(),
		Meta: map[string]string{}, To: several(d, 12, func() wire.Addressee { return wire.Addressee(d.receiver()) }),
	}
	for range d.upTo(3) {
		m.Meta[d.text(20)] = d.text(50)
	}
	if m.Sealed {
		m.Root = d.hash()
	}
	m.Group, _ = netip.AddrFromSlice(d.octets([]int{0, 4, 16}[d.upTo(2)]))
	m.Holes = min(int64(d.u32()), m.Layout.Size)
	if d.flag() {
		m.Issued = d.instant()
	}
	if m.OneWay && d.flag() {
		m.Version = uint64(d.receiver())
		m.Sending = wire.Sending{
			Run: wire.RunID(d.receiver()), Place: d.u32(), Blocks: d.u32(), Elapsed: d.age(), Outage: d.duration(),
		}
	}
	m.Kind = wire.Kind(d.upTo(2))
	switch m.Kind {
	case wire.Folder:
		m.Head = min(int64(d.u32()), m.Layout.Size)
	case wire.Stream:
		m.Open = !m.Sealed && d.flag()
	}
	return m
}

func (d draw) sentList() *wire.SentList {
	m := &wire.SentList{Run: wire.RunID(d.receiver()), Oldest: 1 + d.u32()/2, Gap: d.duration(), Last: d.flag()}
	m.Entries = several(d, 4, func() wire.SentEntry {
		t := d.ticket()
		return wire.SentEntry{
			Ticket: t.Number, Serial: t.Serial, Size: t.Layout.Size, Name: t.Name, Meta: t.Meta, To: t.To,
			Open: d.flag(), Withdrawn: d.flag(),
		}
	})
	m.First = m.Oldest + uint32(d.upTo(9))
	m.Newest = m.First + uint32(len(m.Entries)+d.upTo(9)) - 1
	return m
}

func (d draw) block() *wire.Block {
	return &wire.Block{
		Ticket: d.u32(), Stripe: d.u32(), Blocks: 1 + d.upTo(254), Symbol: d.upTo(255), Packed: d.flag(),
		Data: d.octets(1 + d.upTo(99)),
	}
}

func (d draw) direct() wire.Direct {
	if d.flag() {
		return wire.Direct{}
	}
	return wire.Direct{Wanted: true, Cookie: uint64(d.receiver()), MaxPiece: d.upTo(math.MaxUint16)}
}

func (d draw) band() wire.Band {
	members := uint64(d.receiver())
	return wire.Band{
		ID: uint16(d.u32()), First: d.u32() / 2, Members: members, Packed: members & uint64(d.upTo(3)), Open: d.flag(),
	}
}

func several[T wire.Hash | wire.Addressee | uint32 | blockmap.Range | wire.Want | wire.Entry | wire.SentEntry | wire.Band](
	d draw, most int, one func() T,
) (list []T) {
	for range d.upTo(most) {
		list = append(list, one())
	}
	return list
}

func (d draw) messages() []wire.Message {
	return []wire.Message{
		d.block(),
		&wire.Piece{Block: *d.block(), Offset: d.upTo(900), Length: 1000 + d.upTo(64000)},
		&wire.Cookie{Ticket: d.u32(), Value: uint64(d.receiver())},
		&wire.KeyNotice{Sealed: d.flag()},
		&wire.Zeros{Ticket: d.u32(), Runs: several(d, wire.MaxRuns, d.span)},
		&wire.Prints{Ticket: d.u32(), Stripe: d.u32(), Prints: several(d, 255, d.u32)},
		d.ticket(),
		&wire.Digests{
			Ticket: d.u32(), First: d.u32(), Hashes: several(d, wire.MaxDigests, d.hash),
			Serial: wire.Serial(d.octets(16)),
		},
		&wire.Poll{
			Ticket: d.u32(), Number: d.u32(), Packets: d.u32(), RoundTrip: d.duration(), Interval: d.duration(),
			Invite: d.u32(), Current: d.u32(), Audience: 1 << d.upTo(30), LossLimit: d.fraction(), Held: d.flag(),
			Crowded: d.flag(), Pilots: several(d, wire.MaxPilots, d.u32), Planned: several(d, wire.MaxPlanned, d.span),
			Direct: d.flag(), Extent: d.u32(), Spacing: min(d.duration(), wire.MaxSpacing),
			Open: several(d, wire.MaxPlanned, d.span), Bands: several(d, wire.MaxBands, d.band), LayerRows: d.u32(),
		},
		&wire.LayerRow{
			Ticket: d.u32(), Layer: wire.FirstLayer + d.u32()>>8, Symbol: wire.BandWidth + d.upTo(191), Data: d.octets(9),
		},
		&wire.Report{
			Ticket: d.u32(), Receiver: d.receiver(), Polled: d.flag(), Prompt: d.flag(), Called: d.flag(),
			Poll: d.u32(), Delay: d.duration(),
			Arrival: d.u32(), Packets: d.u32(), Room: d.u32(), Held: d.u32(), HostDrops: d.u32(), Loss: d.fraction(),
			Digests: d.span(), Runs: several(d, wire.MaxRuns, d.span), Wants: several(d, 15, d.want),
			Steerable: d.flag(), Layered: d.flag(),
			Surveying: d.flag(), Floor: d.u32(), Prints: several(d, 4, d.span), Direct: d.direct(),
		},
		&wire.Receipt{
			Ticket: d.u32(), Receiver: d.receiver(), Outcome: wire.Outcome(d.upTo(255)), Host: d.text(255),
			Detail:   d.text(255),
			Identity: d.identity(),
		},
		&wire.Ack{Ticket: d.u32(), Receivers: []wire.ReceiverID{d.receiver(), d.receiver()}},
		&wire.Request{Nonce: d.u32(), ToGroup: d.flag(), Name: d.text(wire.MaxName)},
		&wire.Refusal{Ticket: d.u32(), Answers: d.u32(), Cause: wire.Cause(d.upTo(255)), Detail: d.text(255)},
		&wire.ListRequest{Nonce: d.u32(), ToGroup: d.flag(), After: d.text(wire.MaxName)},
		&wire.RollCall{Spread: d.duration()},
		&wire.Steer{
			Ticket: d.u32(), Order: wire.Order(d.upTo(255)), Cookie: uint64(d.receiver()), Train: uint16(d.u32()),
			Left: d.upTo(255), Padding: d.upTo(1000),
		},
		&wire.Start{Ticket: d.u32()},
		d.sentList(),
		&wire.Timing{
			Ticket: d.u32(), Cookie: uint64(d.receiver()), Train: uint16(d.u32()), Packets: d.upTo(255),
			Span: d.duration(), Longest: d.duration(),
		},
		&wire.Presence{
			Ticket: d.u32(), Receiver: d.receiver(), Listening: d.flag(), Receiving: d.flag(), Lagging: d.flag(),
			Unicast: d.flag(),
			Waiting: d.flag(), Refusing: d.flag(), Share: d.fraction(), Loss: d.fraction(), Host: d.text(255),
			Reason: d.text(255), Identity: d.identity(),
		},
		&wire.Probe{
			Answer: d.flag(), ToGroup: d.flag(), Nonce: d.u32(), Number: uint16(d.u32()), Padding: d.upTo(2000),
			BlockSize: d.upTo(65000),
			Data: netip.AddrPortFrom(
				netip.MustParseAddr([]string{"239.1.2.3", "ff15::1"}[d.upTo(1)]), uint16(1+d.upTo(65534)),
			),
		},
		&wire.Listing{Answers: d.u32(), More: d.flag(), Entries: several(d, 5, d.entry)},
	}
}

func TestEveryMessageSurvivesARoundTrip(t *testing.T) {
	// Shared, so that what one packet leaves in a codec would show in the next.
	codecs := []*Codec{new(Codec), New(Keys{Shared: exampleKey}), New(Keys{Shared: exampleKey, Signing: exampleKey})}
	rapid.Check(t, func(t *rapid.T) {
		codec := codecs[draw{t}.upTo(len(codecs)-1)]
		var batch wire.Batch
		for i, m := range (draw{t}).messages() {
			batch.Add(codec, m)
			got, err := codec.Decode(batch.Packet(i))
			// Compared as text, in which an empty list equals a nil one.
			if err != nil || fmt.Sprintf("%T%+[1]v", got) != fmt.Sprintf("%T%+[1]v", m) {
				t.Fatalf("%+v comes back as %+v, %v", m, got, err)
			}
		}
	})
}

func TestBundlesSurviveARoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		d, bundle, size := draw{t}, new(wire.Bundle), headerLen+checksumLen
		for range 1 + d.upTo(5) {
			from, _ := netip.AddrFromSlice(d.octets([]int{0, 4, 16}[d.upTo(2)]))
			item := wire.Relayed{
				From: from, Message: &wire.Receipt{Ticket: d.u32(), Receiver: d.receiver(), Host: d.text(255)},
			}
			if d.flag() {
				item.Message = &wire.Report{
					Ticket: d.u32(), Called: d.flag(), Runs: several(d, 3, d.span), Wants: several(d, 3, d.want),
				}
			}
			bundle.Items, size = append(bundle.Items, item), size+RelayedBytes(item)
		}
		packet := encode(bundle)
		if got, err := decode(packet); err != nil || !reflect.DeepEqual(got, bundle) || len(packet) != size {
			t.Fatalf("%+v comes back as %+v, %v, from %d bytes and not %d", bundle, got, err, len(packet), size)
		}
	})
}

func TestWantBytesIsItsEncodedSize(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := draw{t}.want()
		if n := len(appendWant(nil, w)); n != w.Bytes() || n > wire.MaxWantBytes {
			t.Fatalf("%d bytes, but Bytes says %d", n, w.Bytes())
		}
	})
}
