package broadcast

import (
	"math"
	"time"

	"github.com/coherentcast/cfdp/internal/pace"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// A member that alone keeps the lane waiting for more than half the time runs up a debt.
	// At maxDebt it is no longer waited for, until it keeps up again.
	maxDebt = 150 * time.Millisecond
	// keepingUp is the loss under which such a member is taken back, after at least parole.
	keepingUp = 0.2
	parole    = time.Second
)

// member is a receiver with a seat on the panel.
type member struct {
	id   wire.ReceiverID
	path *pace.Path

	heard     time.Time
	lastPoll  uint32
	missed    int
	loss      float64
	worstLoss float64
	lagging   bool

	acked mark // the last poll that it has read
	room  int

	debt       time.Duration
	debtAt     time.Time
	blocking   bool
	releasedAt time.Time // since when it is not waited for, or zero
}

func (m *member) observe(now, arrival time.Time, at mark, r *wire.Report) {
	if !at.Sent.Before(m.acked.Sent) {
		m.acked, m.room = at, int(min(r.Room, math.MaxInt32))
	}
	m.path.Observe(now, pace.Sample{
		Mark: at.Mark, RoundTrip: arrival.Sub(at.Sent) - r.Delay, Arrival: r.Arrival, Received: r.Packets,
	})
	if !m.releasedAt.IsZero() && m.loss < keepingUp && now.Sub(m.releasedAt) > parole {
		m.releasedAt, m.debt = time.Time{}, 0
	}
}

// window is how many more packets the member can take, and how many it can when it has read everything.
func (m *member) window(packets uint32, blockSize int) (left, full int) {
	full = int(float64(m.room)+m.path.InFlight()) / blockSize
	return full - int(packets-m.acked.Packets), full
}

func (m *member) waitedFor() bool {
	return !m.lagging && m.releasedAt.IsZero() && m.path.Measured()
}

// window is how many packets may be sent before some member's buffers would overflow. The network's rate is the
// governor's business; this is what keeps a fast network from drowning a busy machine.
func (p *panel) window(now time.Time, packets uint32, blockSize int) int {
	least, ready, waitedFor := math.MaxInt, 0, 0
	for _, m := range p.members {
		if m.waitedFor() {
			left, full := m.window(packets, blockSize)
			least = min(least, left)
			waitedFor++
			if left > full/2 {
				ready++
			}
		}
	}
	for _, m := range p.members {
		if m.waitedFor() {
			left, _ := m.window(packets, blockSize)
			m.charge(now, left <= 0 && 2*ready >= waitedFor)
		}
	}
	return least
}

// charge keeps the member's debt, which rises while it blocks a group that is ready and falls otherwise.
func (m *member) charge(now time.Time, blocking bool) {
	if elapsed := min(now.Sub(m.debtAt), maxDebt); m.blocking {
		m.debt += elapsed
	} else {
		m.debt = max(m.debt-elapsed, 0)
	}
	m.debtAt, m.blocking = now, blocking
	if m.debt >= maxDebt {
		m.releasedAt, m.blocking = now, false
	}
}
