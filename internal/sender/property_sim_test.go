package sender_test

import (
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
)

// Whatever the network does, every receiver gets the file; and sim.Sink fails the test if any commits other bytes.
func TestEveryReceiverEndsWithIdenticalBytes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := sim.New(t, rapid.Uint64().Draw(t, "seed"))
		s.BlockSize = rapid.SampledFrom([]int{16, 100, 512, sender.DefaultBlockSize}).Draw(t, "block size")
		size := s.BlockSize*rapid.SampledFrom([]int{0, 1, 2, 127, 128, 256, 700}).Draw(t, "blocks") + rapid.IntRange(-1,
			1).Draw(t, "odd")
		s.AddFile("f", max(size, 0))
		s.Trunk, s.Back = sim.DrawLink(t, "trunk"), sim.DrawLink(t, "back")
		pull := rapid.Bool().Draw(t, "pull")
		s.Start()
		for range rapid.IntRange(1, 9).Draw(t, "receivers") {
			h := s.AddHosts(1, sim.DrawLink(t, "port"))[0]
			h.Config.Memory = rapid.SampledFrom([]int{0, 3 * 128 * s.BlockSize}).Draw(t, "memory")
			h.Disk.Rate = rapid.SampledFrom([]float64{0, 0, 5 * sim.Mbit}).Draw(t, "disk")
			s.After(rapid.SampledFrom([]time.Duration{0, 0, 30 * ms, time.Second}).Draw(t, "start"), func() {
				if pull {
					h.Get("f")
				} else {
					sim.Listen([]*sim.Host{h})
				}
			})
		}
		if pull {
			s.Await(s.Hosts, 1, 10*time.Minute)
			return
		}
		p := s.Push("f", sender.PushOptions{Expect: len(s.Hosts),
			Parity: rapid.SampledFrom([]float64{0, 0, 0.1}).Draw(t, "parity")})
		s.Await(s.Hosts, 1, 10*time.Minute)
		s.AwaitEnd(p, 5*time.Minute)
		if p.Err != nil || p.Delivered != len(s.Hosts) {
			t.Fatalf("%d of %d confirmed: %v", p.Delivered, len(s.Hosts), p.Err)
		}
	})
}
