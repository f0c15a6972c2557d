package pace

import (
	"cmp"
	"math"
	"slices"
	"time"
)

const (
	// BlindRate is used while nobody answers and no rate was given: 20 Mbit/s.
	BlindRate = 20e6 / 8
	// The first packets go faster, 200 Mbit/s, which keeps a link busy until the first answer and shows its speed.
	openingRate  = 200e6 / 8
	openingBytes = 64 * frame

	// LaggardShare of what the median receiver can take is the least that is waited for.
	LaggardShare = 0.5

	// The worst late wake-up, up to maxSlack, is allowed for until lateMemory has passed.
	maxSlack   = 8 * time.Millisecond
	lateMemory = time.Second

	// drainEvery is the usual time between the pauses that empty the queue.
	drainEvery = 2 * time.Second
	// rateMemory is how long a found rate outlives the receivers that it was found with.
	rateMemory = 2 * time.Second
)

// Governor finds the rate for a group: that of its slowest receiver, laggards apart.
type Governor struct {
	Ceiling float64 // 0 is none
	// AnswerGap is how far apart a thin way back keeps each receiver's answers, or 0.
	AnswerGap time.Duration

	rate       float64
	steeredAt  time.Time // when a path last set the rate
	blindFrom  uint64    // the lane's bytes when the last receiver was forgotten
	potentials []float64 // reused by slowest
	burst      time.Duration
	lateness   time.Duration // the worst of the sender's recent late wake-ups
	lateAt     time.Time
	sendUpTo   float64 // the lane's bytes beyond which an answer must come first

	drainAt   time.Time     // of the next drain
	drainBase time.Duration // the base round trip before the last drain
	margin    time.Duration // how much longer than the queue the last drain was
}

// Rate is the rate that Steer last found.
func (g *Governor) Rate() float64 {
	return cmp.Or(g.rate, BlindRate)
}

// Steer sets the rate from the paths, given how many bytes the lane has sent.
// It returns how long the lane should now stand still, which is mostly 0.
func (g *Governor) Steer(now time.Time, paths []*Path, bytes uint64) (pause time.Duration) {
	ceiling := g.Ceiling
	if ceiling == 0 {
		ceiling = math.Inf(1)
	}
	for _, p := range paths {
		p.slack, p.answerGap = g.lateness, g.AnswerGap
	}
	slowest := g.slowest(now, paths, ceiling)
	g.burst = 0
	if slowest != nil && slowest.queued > 0 && slowest.Limit() < ceiling {
		g.burst = min(slowest.target(), g.lateness)
	}
	defer g.setAllowance(paths)
	switch {
	case slowest != nil:
		g.rate, g.steeredAt, g.blindFrom = min(slowest.Limit(), ceiling), now, bytes
		return g.drain(now, slowest)
	case now.Sub(g.steeredAt) < rateMemory:
		g.blindFrom = bytes
	case g.Ceiling > 0:
		g.rate = g.Ceiling
	case bytes-g.blindFrom < openingBytes:
		g.rate = openingRate
	default:
		g.rate = BlindRate
	}
	return 0
}

// setAllowance lets the lane go as far as the most generous path allows.
func (g *Governor) setAllowance(paths []*Path) {
	g.sendUpTo = 0
	for _, p := range paths {
		if p.seen > 0 {
			g.sendUpTo = max(g.sendUpTo, float64(p.back(0).Bytes)+p.allowance(g.rate))
		}
	}
}

// Allows reports whether a lane that has sent that many bytes may send data, or must wait for an answer to a poll.
func (g *Governor) Allows(bytes uint64) bool {
	return g.sendUpTo == 0 || float64(bytes) < g.sendUpTo
}

// Woke tells how late the sender has woken. A busy machine keeps a longer queue, so that the link outlasts its delays.
func (g *Governor) Woke(now time.Time, late time.Duration) {
	late = min(late, maxSlack)
	if late >= g.lateness || now.Sub(g.lateAt) > lateMemory {
		g.lateness, g.lateAt = max(late, g.lateness/2), now
	}
}

// Burst is how much may leave at once after a late wake-up: what has meanwhile drained from our queue.
func (g *Governor) Burst() time.Duration {
	return g.burst
}

// Reopen says that a new transfer begins, whose first packets may go at the opening rate again.
func (g *Governor) Reopen(bytes uint64) {
	g.blindFrom = bytes
}

// slowest returns the measured path with the lowest limit, laggards apart, or nil.
func (g *Governor) slowest(now time.Time, paths []*Path, ceiling float64) (slowest *Path) {
	g.potentials = g.potentials[:0]
	for _, p := range paths {
		if p.Measured() && !p.Lossy {
			g.potentials = append(g.potentials, min(p.potential(now), ceiling))
		}
	}
	threshold := 0.0
	if len(g.potentials) > 0 {
		slices.Sort(g.potentials)
		threshold = LaggardShare * g.potentials[len(g.potentials)/2]
	}
	for _, p := range paths {
		if p.Measured() && p.potential(now) >= threshold && (slowest == nil || p.Limit() < slowest.Limit()) {
			slowest = p
		}
	}
	return slowest
}

// drain now and then empties the queue, so that the path's true round trip shows. The bottleneck is busy with
// the queue meanwhile, so this costs only the margin. While each drain finds a shorter trip, the next goes deeper.
func (g *Governor) drain(now time.Time, p *Path) time.Duration {
	if g.drainAt.IsZero() {
		g.drainAt = now.Add(drainEvery / 4)
	}
	if now.Before(g.drainAt) || p.queued == 0 {
		return 0
	}
	if g.margin > 0 && p.delay.base() < g.drainBase-g.margin/2 {
		g.margin *= 2
		g.drainAt = now.Add(max(drainEvery/10, 4*p.delay.smooth))
	} else {
		g.margin = time.Millisecond
		g.drainAt = now.Add(max(drainEvery, 8*p.delay.smooth))
	}
	g.drainBase = p.delay.base()
	return min(p.queue()+p.delay.base()-p.delay.floor, 4*p.target()) + g.margin
}
