package receiver

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

func TestBlocksThatComeBeforeTheSinkIsOpenAreKept(t *testing.T) {
	g := newRig()
	g.stalled = true
	g.start().hearBlocks(0, 20)
	expect(t, "progress while it opens", g.transfer().Progress(), 0)
	g.stalled = false
	g.work()
	g.checkDelivered(t)
}

func TestABlockOfTheWrongShapeOrFromAStrangerIsRejected(t *testing.T) {
	g := newRig().start()
	g.hearSymbols(0, 0)
	for _, spoil := range []func(*wire.Block){
		func(m *wire.Block) { m.Stripe = 5 },
		func(m *wire.Block) { m.Blocks = 3 },
		func(m *wire.Block) { m.Packed = true },
		func(m *wire.Block) { m.Data = m.Data[1:] },
	} {
		m := g.symbol(1, 0)
		spoil(m)
		g.hear(m)
	}
	stranger := netip.MustParseAddrPort("192.0.2.9:6120")
	g.receiver.Handle(g.now, g.now, stranger, new(native.Codec).Append(nil, g.symbol(1, 0)))
	expect(t, "rejected", g.receiver.Rejected, 5)
	expect(t, "progress", g.transfer().Progress(), 16)
}

func TestAWrongChunkIsFoundByItsHashAndFetchedAgain(t *testing.T) {
	g := newRig().start()
	wrong := g.symbol(2, 0)
	wrong.Data[0]++
	g.hear(wrong)
	g.hearBlocks(0, 20)
	expect(t, "committed", g.committed, false)
	expect(t, "hashes asked for", g.poll(wire.Poll{}).Digests, fiveByFour.All())
	g.hear(&wire.Digests{Hashes: g.hashes})
	expectNeeds(t, g.poll(wire.Poll{}), runs(2, 3))
	g.hearBlocks(8, 12)
	g.checkDelivered(t)
}

func TestZerosTakeThePlaceOfAStripeThatHasOnlyParity(t *testing.T) {
	g := newRig()
	copy(g.disk, g.content)
	clear(g.content[64:256])
	g.start().hearSymbols(2, 4)
	g.hear(&wire.Zeros{Runs: runs(1, 4)})
	expectNeeds(t, g.poll(wire.Poll{}), runs(0, 1, 4, 5))
	g.hearBlocks(0, 20)
	g.checkDelivered(t)
	expectRuns(t, "writes", g.writes, 256, 320, 0, 64)
}

func TestATransferThatWasStoppedStartsNoMoreWork(t *testing.T) {
	g := newRig().start()
	g.stalled = true
	g.receiver.Stop(g.now, ErrStalled)
	g.hearBlocks(0, 20)
	g.hear(&wire.Zeros{Runs: runs(0, 5)})
	expect(t, "tasks", len(g.tasks), 1)
	expect(t, "the task", g.tasks[0].kind, abandonSink)
}

// BenchmarkReceive takes a file of 16,384 blocks from packets to a sink in memory. Parity replaces one block in 32.
func BenchmarkReceive(b *testing.B) {
	for _, name := range []string{"stripes in memory", "stripes in the sink"} {
		b.Run(name, func(b *testing.B) {
			g := newRigOf(wire.Layout{Size: 128 * usualChunk, BlockSize: 1408, StripeBlocks: 128})
			g.ticket.OneWay = name == "stripes in the sink"
			var packets [][]byte
			for stripe := range 128 {
				for symbol := range 128 + 4 {
					if symbol%32 != 31 {
						packets = append(packets, new(native.Codec).Append(nil, g.symbol(stripe, symbol)))
					}
				}
			}
			g.start()
			b.SetBytes(g.ticket.Layout.Size)
			b.ReportAllocs()
			for b.Loop() {
				g.receiver, g.writes = New(g.config), g.writes[:0]
				g.receiver.Listen(g.now, false)
				g.hear(&g.ticket)
				for batch := range slices.Chunk(packets, 64) {
					for _, packet := range batch {
						g.receiver.Handle(g.now, g.now, rigServer, packet)
					}
					g.work()
				}
			}
			g.checkDelivered(b)
		})
	}
}
