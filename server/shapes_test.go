package server

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/coherentcast/cfdp/internal/wire"
)

// text overwrites data with something that packs to about a third.
func (s *sim) text(data []byte) {
	for at := 0; at < len(data); {
		at += copy(data[at:], fmt.Sprintf("line %d of the usual kind, with value %d\n", at, s.Random.IntN(1000)))
	}
}

// fetch has every host get the file, by pull or by push.
func (s *sim) fetch(pull bool, options PushOptions) time.Duration {
	s.t.Helper()
	s.start()
	if !pull {
		listen(s.hosts)
		s.push("f", options)
	}
	for _, h := range s.hosts {
		if pull {
			h.get("f")
		}
	}
	return s.await(s.hosts, 1, 5*time.Minute)
}

func eachWay(t *testing.T, test func(t *testing.T, s *sim, pull bool)) {
	for _, pull := range []bool{true, false} {
		t.Run(map[bool]string{true: "pull", false: "push"}[pull], func(t *testing.T) {
			t.Parallel()
			s := newSim(t, 1)
			s.out.Rate = 100 * mbit
			s.useKeys(true, true)
			test(t, s, pull)
		})
	}
}

func TestZerosAreNotSent(t *testing.T) {
	eachWay(t, func(t *testing.T, s *sim, pull bool) {
		s.addFile("f", 64*mib+5)
		clear(s.files["f"].data[mib : 40*mib])
		clear(s.files["f"].data[41*mib:])
		s.addHosts(3, link{Loss: 0.05})
		s.fetch(pull, PushOptions{})
		if cost := s.cost(2 * mib); cost > 1.5 {
			t.Errorf("sent %.2f times what is not zeros", cost)
		}
	})
}

func TestWhatCompressesArrivesSooner(t *testing.T) {
	eachWay(t, func(t *testing.T, s *sim, pull bool) {
		s.addFile("f", 16*mib)
		s.text(s.files["f"].data)
		s.addHosts(3, link{Loss: 0.05})
		if got := efficiency(16*mib, 100*mbit, 0.05, 0, s.fetch(pull, PushOptions{})); got < 3 {
			t.Errorf("only %.2f times as fast as the link", got)
		}
	})
}

func TestOneWayPacksAndSkipsZerosToo(t *testing.T) {
	s := oneWaySim(t, 1, 16*mib, 4, link{Loss: 0.05})
	s.text(s.files["f"].data[:8*mib])
	clear(s.files["f"].data[8*mib : 15*mib])
	s.fetch(false, PushOptions{OneWay: true, Parity: 0.2})
	if cost := s.cost(16 * mib); cost > 0.3 {
		t.Errorf("cost %.2f", cost)
	}
}

func TestAnUpdateSendsLittleMoreThanWhatChanged(t *testing.T) {
	const size = 32 * mib
	for _, c := range []struct {
		piece, pieces int
		most          float64
	}{{0, 0, 0.01}, {size / 50, 1, 0.04}, {64 << 10, size / 50 >> 16, 0.04}, {4 << 10, size / 50 >> 12, 0.06}} {
		t.Run(fmt.Sprint(c.pieces, " changes"), func(t *testing.T) {
			eachWay(t, func(t *testing.T, s *sim, pull bool) {
				s.addFile("f", size)
				old := slices.Clone(s.files["f"].data)
				for range c.pieces {
					changed := old[s.Random.IntN(size-c.piece):][:c.piece]
					for i := range changed {
						changed[i] ^= 0x55
					}
				}
				for _, h := range s.addHosts(3, link{Loss: 0.02}) {
					h.updates, h.files["f"] = true, old
				}
				took := s.fetch(pull, PushOptions{})
				t.Logf("cost %.4f in %v", s.cost(size), took)
				if s.cost(size) > c.most {
					t.Errorf("want at most %v", c.most)
				}
			})
		})
	}
}

func TestAUselessOldVersionCostsLittle(t *testing.T) {
	eachWay(t, func(t *testing.T, s *sim, pull bool) {
		s.addFile("old", 32*mib)
		s.addFile("f", 32*mib)
		for _, h := range s.addHosts(2, link{Loss: 0.01}) {
			h.updates, h.files["f"] = true, s.files["old"].data
		}
		if got := efficiency(32*mib, 100*mbit, 0.01, 0, s.fetch(pull, PushOptions{})); got < 0.93 {
			t.Errorf("efficiency %.3f", got)
		}
	})
}

// Any mix of zeros, text and noise reaches receivers that hold any mix of older versions, whatever the network does.
func TestEveryShapeEndsAsIdenticalBytes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := newSim(t, rapid.Uint64().Draw(t, "seed"))
		s.blockSize, s.out.Rate = 64, 10*mbit
		chunk := 128 * s.blockSize
		scribble := func(data []byte, times int) []byte {
			for ; times > 0 && len(data) > 0; times-- {
				part := data[s.Random.IntN(len(data)):]
				part = part[:min(len(part), 1+s.Random.IntN(1<<s.Random.IntN(17)))]
				if s.Chance(0.5) {
					clear(part)
				} else {
					s.text(part)
				}
			}
			return data
		}
		s.addFile("f", rapid.IntRange(0, 40).Draw(t, "chunks")*chunk+rapid.SampledFrom([]int{0, 1, 5000}).Draw(t, "rest"))
		data := scribble(s.files["f"].data, rapid.IntRange(0, 30).Draw(t, "scribbles"))
		s.trunk, s.back = drawLink(t, "trunk"), drawLink(t, "back")
		for range rapid.IntRange(1, 4).Draw(t, "receivers") {
			h := s.addHosts(1, link{Loss: rapid.SampledFrom([]float64{0, 0.2}).Draw(t, "loss")})[0]
			h.config.Memory = rapid.SampledFrom([]int{0, 12 * chunk}).Draw(t, "memory")
			h.updates = rapid.Bool().Draw(t, "updates")
			if h.updates {
				old := scribble(slices.Clone(data), rapid.IntRange(0, 10).Draw(t, "changes"))
				h.files["f"] = append(old, make([]byte, 9000)...)[:max(len(old)+rapid.SampledFrom([]int{0, 0, -9000, 9000}).Draw(t, "longer"), 0)]
			} else if rapid.Bool().Draw(t, "pipe") {
				h.window = int64(rapid.SampledFrom([]int{3, 100}).Draw(t, "window") * chunk)
			}
		}
		s.fetch(rapid.Bool().Draw(t, "pull"), PushOptions{Expect: len(s.hosts)})
	})
}

func TestNoiseIsNeverPacked(t *testing.T) {
	s := newSim(t, 1)
	s.addFile("f", 4*mib)
	s.addHosts(1, link{})
	s.watchBlocks(func(b *wire.Block) {
		if b.Packed {
			t.Fatalf("stripe %d is packed", b.Stripe)
		}
	})
	s.fetch(true, PushOptions{})
}
