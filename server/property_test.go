package server

import (
	"testing"
	"time"

	"pgregory.net/rapid"
)

func drawLink(t *rapid.T, name string) link {
	pick := func(what string, from ...float64) float64 { return rapid.SampledFrom(from).Draw(t, name+" "+what) }
	return link{
		Rate: pick("rate", 0, 0, 2*mbit, 50*mbit), Buffer: time.Duration(pick("buffer", 20, 200)) * ms,
		Delay: time.Duration(pick("delay", 0, 0, 5, 150)) * ms, Jitter: time.Duration(pick("jitter", 0, 0, 1, 20)) * ms,
		Reorder: rapid.Bool().Draw(t, name+" reorders"),
		Loss:    pick("loss", 0, 0.01, 0.1, 0.25), Burst: pick("burst", 0, 0, 5),
		Duplicate: pick("duplicates", 0, 0, 0.1), Corrupt: pick("damage", 0, 0, 0.05),
	}
}

// Whatever the network does, every receiver gets the file; and simSink fails the test if any commits other bytes.
func TestEveryReceiverEndsWithIdenticalBytes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := newSim(t, rapid.Uint64().Draw(t, "seed"))
		s.blockSize = rapid.SampledFrom([]int{16, 100, 512, defaultBlockSize}).Draw(t, "block size")
		size := s.blockSize*rapid.SampledFrom([]int{0, 1, 2, 127, 128, 256, 700}).Draw(t, "blocks") + rapid.IntRange(-1, 1).Draw(t, "odd")
		s.addFile("f", max(size, 0))
		s.trunk, s.back = drawLink(t, "trunk"), drawLink(t, "back")
		pull := rapid.Bool().Draw(t, "pull")
		s.start()
		for range rapid.IntRange(1, 9).Draw(t, "receivers") {
			h := s.addHosts(1, drawLink(t, "port"))[0]
			h.config.Memory = rapid.SampledFrom([]int{0, 3 * 128 * s.blockSize}).Draw(t, "memory")
			h.diskRate = rapid.SampledFrom([]float64{0, 0, 5 * mbit}).Draw(t, "disk")
			s.After(rapid.SampledFrom([]time.Duration{0, 0, 30 * ms, time.Second}).Draw(t, "start"), func() {
				if pull {
					h.get("f")
				} else {
					listen([]*host{h})
				}
			})
		}
		if pull {
			s.await(s.hosts, 1, 10*time.Minute)
			return
		}
		p := s.push("f", PushOptions{Expect: len(s.hosts), Parity: rapid.SampledFrom([]float64{0, 0, 0.1}).Draw(t, "parity")})
		s.await(s.hosts, 1, 10*time.Minute)
		s.awaitEnd(p, 5*time.Minute)
		if p.err != nil || p.Delivered != len(s.hosts) {
			t.Fatalf("%d of %d confirmed: %v", p.Delivered, len(s.hosts), p.err)
		}
	})
}
