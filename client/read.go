package client

import (
	"fmt"
	"time"

	"github.com/coherentcast/cfdp/internal/udp"
)

// Waking costs far more than a packet does, so a reader that has emptied its socket lets some gather.
// Arrival times come from the kernel, so the sender does not take the nap for a queue.
const (
	minNap = time.Millisecond
	maxNap = 4 * time.Millisecond
)

// read feeds a socket's packets to the receiver until the socket is closed.
func (s *session) read(conn *udp.Conn) {
	var drops uint32
	gauge := rateGauge{since: time.Now()}
	for {
		packets, more, err := conn.Read()
		s.mu.Lock()
		if err != nil {
			s.finish(fmt.Errorf("reading from the network: %w", err))
			s.mu.Unlock()
			return
		}
		s.receiver.HostDrops += conn.Drops() - drops
		drops = conn.Drops()
		now, sooner := time.Now(), false
		for _, p := range packets {
			gauge.octets += len(p.Data)
			if s.config.SimulatedLoss == 0 || s.random.Float64() >= s.config.SimulatedLoss {
				sooner = s.receiver.Handle(now, p.Arrival, p.From, p.Data) || sooner
			}
		}
		slack := min(int64(conn.Room()), s.receiver.Slack())
		s.mu.Unlock()
		if sooner {
			s.wake.Ring()
		}
		if nap := gauge.timeFor(now, slack/4); !more && nap >= minNap {
			time.Sleep(nap)
		}
	}
}

// rateGauge follows how fast octets arrive: at once upwards, and slowly downwards.
type rateGauge struct {
	since  time.Time
	octets int
	rate   float64
}

// timeFor is how long that many octets take to arrive, up to maxNap.
func (g *rateGauge) timeFor(now time.Time, octets int64) time.Duration {
	if elapsed := now.Sub(g.since); elapsed >= maxNap {
		g.rate = max(float64(g.octets)/elapsed.Seconds(), g.rate*0.9)
		g.since, g.octets = now, 0
	}
	return time.Duration(min(float64(octets)/max(g.rate, 1), maxNap.Seconds()) * float64(time.Second))
}
