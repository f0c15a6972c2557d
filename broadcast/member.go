package broadcast

import (
	"math"
	"time"

	"github.com/coherentcast/cfdp/internal/pace"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// A member that keeps a ready group waiting for more than half the time runs up a debt. At firstCredit the group
	// goes on without it for a trial. If that shows it to be no laggard, it is taken back with much more credit.
	firstCredit = 400 * time.Millisecond
	trial       = 50 * time.Millisecond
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

	acked    mark // the last poll that it has read
	room     int
	mostRoom int

	trials     int
	debt       time.Duration
	debtAt     time.Time
	blocking   bool
	releasedAt time.Time // since when it is not waited for, or zero
}

func (m *member) observe(now, arrival time.Time, at mark, r *wire.Report) {
	if !at.Sent.Before(m.acked.Sent) {
		m.acked, m.room = at, int(min(r.Room, math.MaxInt32))
		m.mostRoom = max(m.mostRoom, m.room)
	}
	m.path.Observe(now, pace.Sample{
		Mark: at.Mark, RoundTrip: arrival.Sub(at.Sent) - r.Delay, Held: r.Delay, Arrival: r.Arrival, Received: r.Packets,
	})
	if !m.releasedAt.IsZero() && !m.lagging && at.Sent.Sub(m.releasedAt) > trial {
		m.releasedAt, m.debt, m.trials = time.Time{}, 0, min(m.trials+1, 3)
	}
}

// window is how many more packets the member can take.
func (m *member) window(packets uint32, blockSize int) int {
	return int(float64(m.room)+m.path.InFlight())/blockSize - int(packets-m.acked.Packets)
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
			left := m.window(packets, blockSize)
			least = min(least, left)
			waitedFor++
			if left*blockSize > m.mostRoom/2 {
				ready++
			}
		}
	}
	for _, m := range p.members {
		if m.waitedFor() {
			m.charge(now, m.window(packets, blockSize) <= 0 && 2*ready >= waitedFor)
		}
	}
	return least
}

// charge keeps the member's debt, which rises while it blocks a group that is ready and falls otherwise.
func (m *member) charge(now time.Time, blocking bool) {
	if elapsed := min(now.Sub(m.debtAt), firstCredit); m.blocking {
		m.debt += elapsed
	} else {
		m.debt = max(m.debt-elapsed, 0)
	}
	m.debtAt, m.blocking = now, blocking
	if m.debt >= firstCredit<<(2*m.trials) {
		m.releasedAt, m.blocking = now, false
	}
}
