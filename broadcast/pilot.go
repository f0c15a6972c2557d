package broadcast

import (
	"math"
	"time"

	"github.com/coherentcast/cfdp/internal/pace"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// A pilot that keeps a ready group waiting for more than half the time runs up a debt. At firstCredit the group
	// goes on without it for a trial. If that shows it to be no laggard, it is waited for again, with four times
	// the credit.
	firstCredit = 400 * time.Millisecond
	trial       = 50 * time.Millisecond
)

// pilot is a receiver that answers every poll; the rate follows the pilots.
type pilot struct {
	id   wire.ReceiverID
	path *pace.Path

	heard     time.Time
	lastPoll  uint32
	missed    int // polls since it was heard
	loss      float64
	worstLoss float64
	lagging   bool

	acked    mark // the last poll that it has read
	room     int  // bytes that it could take in then
	mostRoom int

	trials     int // that it has passed
	debt       time.Duration
	debtAt     time.Time
	blocking   bool
	releasedAt time.Time // since when it is not waited for, or zero
}

// lossy reports whether the pilot was chosen for its loss, and so is no part of the fair sample.
func (p *pilot) lossy() bool {
	return p.path.Lossy
}

// observe takes the pilot's prompt answer to a poll.
func (p *pilot) observe(now, arrival time.Time, at mark, r *wire.Report) {
	if !at.Sent.Before(p.acked.Sent) {
		p.acked, p.room = at, int(min(r.Room, math.MaxInt32))
		p.mostRoom = max(p.mostRoom, p.room)
	}
	p.path.Observe(now, pace.Sample{
		Mark:      at.Mark,
		RoundTrip: arrival.Sub(at.Sent) - r.Delay,
		Delay:     r.Delay,
		Arrival:   r.Arrival,
		Received:  r.Packets,
	})
	if !p.releasedAt.IsZero() && !p.lagging && at.Sent.Sub(p.releasedAt) > trial {
		p.releasedAt, p.debt, p.trials = time.Time{}, 0, min(p.trials+1, 3)
	}
}

// bufferRoom is how many more packets the pilot can take.
func (p *pilot) bufferRoom(packets uint32, blockSize int) int {
	return int(float64(p.room)+p.path.InFlight())/blockSize - int(packets-p.acked.Packets)
}

func (p *pilot) waitedFor() bool {
	return !p.lagging && p.releasedAt.IsZero() && p.path.Measured()
}

// charge keeps the pilot's debt, which rises while it blocks a group that is ready and falls otherwise.
func (p *pilot) charge(now time.Time, blocking bool) {
	if elapsed := min(now.Sub(p.debtAt), firstCredit); p.blocking {
		p.debt += elapsed
	} else {
		p.debt = max(p.debt-elapsed, 0)
	}
	p.debtAt, p.blocking = now, blocking
	if p.debt >= firstCredit<<(2*p.trials) {
		p.releasedAt, p.blocking = now, false
	}
}
