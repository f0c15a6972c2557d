package receiver_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
)

func TestAnUpdateSendsLittleMoreThanWhatChanged(t *testing.T) {
	const size = 32 * sim.MiB
	for _, c := range []struct {
		piece, pieces int
		most          float64
	}{{0, 0, 0.01}, {size / 50, 1, 0.04}, {64 << 10, size / 50 >> 16, 0.04}, {4 << 10, size / 50 >> 12, 0.06}} {
		t.Run(fmt.Sprint(c.pieces, " changes"), func(t *testing.T) {
			sim.EachWay(t, func(t *testing.T, s *sim.Sim, pull bool) {
				s.AddFile("f", size)
				old := slices.Clone(s.Files["f"].Data)
				for range c.pieces {
					changed := old[s.Random.IntN(size-c.piece):][:c.piece]
					for i := range changed {
						changed[i] ^= 0x55
					}
				}
				for _, h := range s.AddHosts(3, simnet.Link{Loss: 0.02}) {
					h.Disk.Updates, h.Disk.Files["f"] = true, old
				}
				took := s.Fetch(pull, sender.PushOptions{})
				t.Logf("cost %.4f in %v", s.Cost(size), took)
				if s.Cost(size) > c.most {
					t.Errorf("want at most %v", c.most)
				}
			})
		})
	}
}

func TestAUselessOldVersionCostsLittle(t *testing.T) {
	sim.EachWay(t, func(t *testing.T, s *sim.Sim, pull bool) {
		s.AddFile("old", 32*sim.MiB)
		s.AddFile("f", 32*sim.MiB)
		for _, h := range s.AddHosts(2, simnet.Link{Loss: 0.01}) {
			h.Disk.Updates, h.Disk.Files["f"] = true, s.Files["old"].Data
		}
		if got := sim.Efficiency(32*sim.MiB, 100*sim.Mbit, 0.01, 0, s.Fetch(pull, sender.PushOptions{})); got < 0.93 {
			t.Errorf("efficiency %.3f", got)
		}
	})
}

// Any mix of zeros, text and noise reaches receivers that hold any mix of older versions, whatever the network does.
func TestEveryShapeEndsAsIdenticalBytes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := sim.New(t, rapid.Uint64().Draw(t, "seed"))
		s.BlockSize, s.Out.Rate = 64, 10*sim.Mbit
		chunk := 128 * s.BlockSize
		scribble := func(data []byte, times int) []byte {
			for ; times > 0 && len(data) > 0; times-- {
				part := data[s.Random.IntN(len(data)):]
				part = part[:min(len(part), 1+s.Random.IntN(1<<s.Random.IntN(17)))]
				if s.Chance(0.5) {
					clear(part)
				} else {
					s.Text(part)
				}
			}
			return data
		}
		s.AddFile("f", rapid.IntRange(0, 40).Draw(t, "chunks")*chunk+rapid.SampledFrom([]int{0, 1, 5000}).Draw(t,
			"rest"))
		data := scribble(s.Files["f"].Data, rapid.IntRange(0, 30).Draw(t, "scribbles"))
		s.Trunk, s.Back = sim.DrawLink(t, "trunk"), sim.DrawLink(t, "back")
		for range rapid.IntRange(1, 4).Draw(t, "receivers") {
			h := s.AddHosts(1, simnet.Link{Loss: rapid.SampledFrom([]float64{0, 0.2}).Draw(t, "loss")})[0]
			h.Config.Memory = rapid.SampledFrom([]int{0, 12 * chunk}).Draw(t, "memory")
			h.Disk.Updates = rapid.Bool().Draw(t, "updates")
			if h.Disk.Updates {
				old := scribble(slices.Clone(data), rapid.IntRange(0, 10).Draw(t, "changes"))
				h.Disk.Files["f"] = append(old, make([]byte,
					9000)...)[:max(len(old)+rapid.SampledFrom([]int{0, 0, -9000, 9000}).Draw(t, "longer"), 0)]
			} else if rapid.Bool().Draw(t, "pipe") {
				h.Disk.Window = int64(rapid.SampledFrom([]int{3, 100}).Draw(t, "window") * chunk)
			}
		}
		s.Fetch(rapid.Bool().Draw(t, "pull"), sender.PushOptions{Expect: len(s.Hosts)})
	})
}

func TestTheHeadOfAPushedFolderIsNotSentAgainForEachUpdate(t *testing.T) {
	s := sim.New(t, 1)
	s.BlockSize, s.Out.Rate = 64, 100*sim.Mbit
	s.AddFile("f", 128*s.BlockSize)
	s.Files["f"].Head = 1000
	for i, h := range sim.Listen(s.AddHosts(8, simnet.Link{})) {
		h.In.Delay, h.Disk.Updates, h.Disk.Files["f"] = time.Duration(i)*ms, true, []byte("older")
	}
	s.Files["f"].Data = append(s.Files["f"].Data, 1) // something to compare, past the head's chunk
	sent := 0
	s.WatchBlocks(func(*wire.Block) { sent++ })
	s.AwaitEnd(s.Push("f", sender.PushOptions{Expect: len(s.Hosts)}), time.Minute)
	if sent > 140 {
		t.Errorf("%d packets were sent for 129 blocks", sent)
	}
}
