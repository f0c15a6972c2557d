package pace

import (
	"math"
	"time"
)

const (
	// roundPackets is the fewest packets over which loss is judged.
	roundPackets = 64
	// suspectRounds in a row start an experiment. One burst can spoil two.
	suspectRounds = 3
	// firstLoss is the most loss that the first round is believed to have of its own, untried. The rate is about
	// to double, which is experiment enough.
	firstLoss = 0.25
	// belowCapacity keeps a cap clear of the rate that was measured.
	belowCapacity = 0.97
	// firstStep is how much a cap is lifted after one calm round. The steps then grow by half.
	firstStep = 0.002
	// deepStep takes its place where the buffer is deep, since a queue will show before anything is lost.
	deepStep = 0.1
)

// lossJudge tells congestion from random loss by experiment. When loss stays above the usual, it caps the
// rate at what is getting through. If the loss then falls, we caused it, and the cap is lifted only by steps.
// If not, that loss is the link's own: it becomes the usual, and the cap goes.
// This finds what delay cannot: policers, and buffers too small to show a queue.
type lossJudge struct {
	start    Sample // of the round in progress
	rounds   int
	random   float64
	spread   float64 // how far calm rounds stray from random; bursts make it larger than chance would
	suspects int     // rounds in a row whose loss was too high
	mildest  span    // of those; the others may hold a burst or an outage
	previous span    // the round before this one

	cap       float64 // 0 is none
	step      float64
	guilty    bool
	cappedAt  time.Time
	trial     span // the round whose loss the cap is meant to remove; empty outside an experiment
	capBefore float64
	fullDelay time.Duration // the round trip when the loss was seen
}

func (j *lossJudge) capped(rate float64) float64 {
	if j.cap > 0 {
		return min(rate, j.cap)
	}
	return rate
}

// usual is the most loss that chance explains among that many packets.
func (j *lossJudge) usual(packets float64) float64 {
	p := max(j.random, 0.01)
	return min(j.random+0.02+max(3*math.Sqrt(p*(1-p)/max(packets, 1)), 3*j.spread), 0.99)
}

// observe returns the path's capacity when an experiment has shown congestion, and otherwise 0.
func (j *lossJudge) observe(now time.Time, s *Sample, base time.Duration) float64 {
	if j.start.Sent.IsZero() || j.start.Sent.Before(j.cappedAt) {
		j.start = *s
		return 0
	}
	round := between(&j.start, s)
	needed := float64(roundPackets)
	if j.trial.loss > 0 {
		needed = min(max(20/(j.trial.loss-j.random), roundPackets), 8*roundPackets)
	}
	if round.packets < needed || s.Sent.Sub(j.start.Sent) < max(4*time.Millisecond, base/4) {
		return 0
	}
	previous := j.previous
	j.start, j.previous = *s, round
	switch {
	case j.trial.loss > 0 && j.stillFull(previous, round):
		j.capBelow(now, round)
	case j.trial.loss > 0:
		return j.conclude(round, base)
	case round.loss <= j.usual(round.packets), j.rounds == 0 && j.cappedAt.IsZero() && round.loss <= firstLoss:
		j.calm(now, round)
	default:
		j.suspects++
		if j.suspects == 1 || round.loss < j.mildest.loss {
			j.mildest = round
		}
		if j.suspects < suspectRounds {
			break
		}
		j.trial, j.suspects, j.capBefore, j.fullDelay = j.mildest, 0, j.cap, s.RoundTrip
		j.capBelow(now, j.trial)
	}
	return 0
}

func (j *lossJudge) capBelow(now time.Time, round span) {
	j.cap, j.cappedAt = max(round.passage*max(belowCapacity*(1-round.loss), 1.0/32), minRate), now
}

// stillFull reports whether less was sent and as much got through, with loss. The cap is then above the capacity,
// as happens when that fell during the round which the cap was taken from.
func (j *lossJudge) stillFull(before, round span) bool {
	return round.loss > j.usual(round.packets) && round.passage < 0.85*before.passage &&
		round.passage*(1-round.loss) > 0.9*before.passage*(1-before.loss)
}

func (j *lossJudge) conclude(round span, base time.Duration) float64 {
	if round.sending > 1.2*j.cap && round.loss > j.usual(round.packets) {
		return 0 // the group did not slow down for this receiver, so nothing was tried
	}
	// The cap was below what got through, so the loss that remains is the link's own.
	ours := j.trial.loss-round.loss > (j.trial.loss-j.random)/2
	j.random, j.rounds, j.trial, j.step = min(round.loss, 0.95), max(j.rounds, 4), span{}, firstStep
	if !ours {
		j.cap = j.capBefore
		return 0
	}
	j.cap, j.guilty = j.cap/(1-j.random), true
	if j.fullDelay-base > 3*standingQueue {
		j.step = deepStep
	}
	return j.cap
}

func (j *lossJudge) calm(now time.Time, round span) {
	j.suspects = 0
	j.rounds++
	weight := 1 / float64(min(j.rounds, 16))
	// Where we have caused loss before, slowly rising loss may be ours, and only an experiment can make it the usual.
	if !j.guilty || round.loss <= j.random {
		j.spread += (math.Abs(round.loss-j.random) - j.spread) / 16
		j.random += (round.loss - j.random) * weight
	}
	if j.cap > 0 {
		j.cap *= 1 + j.step
		j.step, j.cappedAt = min(1.5*j.step, 0.5), now
		if j.cap > 2*round.passage && !round.rested {
			j.cap = 0
		}
	}
}
