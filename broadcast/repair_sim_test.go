package broadcast_test

import (
	"slices"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
)

func TestOneParityRowRepairsADifferentLossAtEachReceiver(t *testing.T) {
	s := sim.New(t, 1)
	s.AddFile("f", 40*128*sender.DefaultBlockSize)
	for i, h := range sim.Listen(s.AddHosts(5, simnet.Link{})) {
		h.Alter(func(b *wire.Block) bool { return b.Stripe != 3 || b.Symbol != 10*i && b.Symbol != 127-i })
	}
	blocks, rows := 0, 0
	s.WatchBlocks(func(b *wire.Block) {
		if b.Stripe == 3 && b.Symbol < b.Blocks {
			blocks++
		} else if b.Stripe == 3 {
			rows++
		}
	})
	s.Push("f", sender.PushOptions{Expect: 5})
	s.Await(s.Hosts, 1, time.Minute)
	if blocks != 128 || rows != 2 {
		t.Errorf("ten different blocks were lost, two at each receiver; %d blocks and %d rows were sent", blocks, rows)
	}
}

func TestAStripeThatIsMostlyMissingIsRepairedByItsBlocks(t *testing.T) {
	s := sim.New(t, 1)
	s.AddFile("f", 40*128*sender.DefaultBlockSize)
	for _, h := range sim.Listen(s.AddHosts(3, simnet.Link{})) {
		lost := 0
		h.Alter(func(b *wire.Block) bool {
			lose := b.Stripe == 20 && b.Symbol >= 20 && lost < 108
			if lose {
				lost++
			}
			return !lose
		})
	}
	var symbols []int
	s.WatchBlocks(func(b *wire.Block) {
		if b.Stripe == 20 {
			symbols = append(symbols, b.Symbol)
		}
	})
	s.Push("f", sender.PushOptions{Expect: 3})
	s.Await(s.Hosts, 1, time.Minute)
	if len(symbols) != 128+108 || slices.Max(symbols) != 127 {
		t.Errorf("sent %d symbols, up to number %d", len(symbols), slices.Max(symbols))
	}
}
