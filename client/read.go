package client

import (
	"fmt"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/udp"
)

const (
	// minNap is the shortest that Go's timers keep.
	minNap = time.Millisecond
	// gaugeSpan is the least time over which the arrival rate is taken.
	gaugeSpan = 4 * time.Millisecond
)

// read feeds a socket's packets to the receiver until the socket is closed.
func (s *session) read(conn *udp.Conn) {
	var drops uint32
	copies := udp.CopyFilter{Rank: udp.RankOf}
	isControl := s.link.isControl(conn)
	gauge := rateGauge{since: loop.Now()}
	for {
		packets, more, err := conn.Read()
		s.mu.Lock()
		if err != nil {
			s.finish(fmt.Errorf("reading from the network: %w", err))
			s.mu.Unlock()
			return
		}
		s.receiver.AddHostDrops(conn.Drops() - drops)
		drops = conn.Drops()
		now, sooner := loop.Now(), false
		for _, p := range packets {
			gauge.bytes += len(p.Data)
			heard := s.link.hears(conn, &p) && !copies.IsCopy(&p)
			if heard && (s.config.SimulatedLoss == 0 || s.random.Float64() >= s.config.SimulatedLoss) {
				sooner = s.receiver.Handle(now, p.Arrival, p.From, p.Data) || sooner
			}
		}
		nap := s.receiver.Nap(gauge.update(now))
		s.link.membership.note(now, !isControl, len(s.receiver.Transfers()) > 0)
		s.mu.Unlock()
		if sooner {
			s.wake.Ring()
		}
		// Arrival times come from the kernel, so the sender does not take the nap for a queue.
		if !more && nap >= minNap && !isControl {
			time.Sleep(nap)
		}
	}
}

// rateGauge follows how fast bytes arrive: at once upwards, and slowly downwards.
type rateGauge struct {
	since time.Time
	bytes int
	rate  float64
}

func (g *rateGauge) update(now time.Time) float64 {
	if elapsed := now.Sub(g.since); elapsed >= gaugeSpan {
		g.rate = max(float64(g.bytes)/elapsed.Seconds(), g.rate*0.9)
		g.since, g.bytes = now, 0
	}
	return g.rate
}
