package pace

import (
	"math"
	"time"
)

// roundPackets is the fewest packets over which loss is judged.
const roundPackets = 64

// lossJudge tells congestion from random loss by experiment. When loss stays above the usual, it caps the
// rate at what is getting through. If the loss then falls, we caused it, and the cap is lifted only by steps.
// If not, that loss is the link's own: it becomes the usual, and the cap goes.
// This finds what delay cannot: policers, and buffers too small to show a queue.
type lossJudge struct {
	start   Sample // of the round in progress
	rounds  int
	random  float64
	spread  float64 // how far calm rounds stray from random; bursts make it larger than chance would
	suspect float64 // the last round's loss, if it was too high

	cap       float64 // 0 is none
	step      float64
	cappedAt  time.Time
	trial     float64 // the loss that the cap is meant to remove; 0 outside an experiment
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
	if j.trial > 0 {
		needed = min(max(20/(j.trial-j.random), roundPackets), 8*roundPackets)
	}
	if round.packets < needed || s.Sent.Sub(j.start.Sent) < max(4*time.Millisecond, base/4) {
		return 0
	}
	j.start = *s
	switch {
	case j.trial > 0:
		return j.conclude(round)
	case round.loss <= j.usual(round.packets):
		j.calm(now, round)
	case j.suspect == 0:
		j.suspect = round.loss
	default:
		j.trial, j.suspect = min(j.suspect, round.loss), 0
		j.capBefore, j.cappedAt, j.fullDelay = j.cap, now, s.RoundTrip
		// An outage looks like total loss, so one experiment goes only so far down.
		j.cap = max(round.passage*max(0.97*(1-j.trial)/(1-j.random), 1.0/16), minRate)
	}
	return 0
}

func (j *lossJudge) conclude(round span) float64 {
	if round.passage > 1.1*j.cap && round.loss > j.usual(round.packets) {
		return 0 // the group did not slow down for this receiver, so nothing was tried
	}
	fell := round.loss < (j.trial+j.random)/2
	j.trial, j.step = 0, 0.01
	if fell {
		return j.cap
	}
	j.random, j.cap, j.rounds = min(round.loss, 0.95), j.capBefore, max(j.rounds, 4)
	return 0
}

func (j *lossJudge) calm(now time.Time, round span) {
	j.suspect = 0
	j.rounds++
	weight := 1 / float64(min(j.rounds, 16))
	j.spread += (math.Abs(round.loss-j.random) - j.spread) / 16
	// Under a cap, slowly rising loss is ours, and must not become the usual.
	if j.cap == 0 || round.loss < j.random {
		j.random += (round.loss - j.random) * weight
	}
	if j.cap > 0 {
		j.cap *= 1 + j.step
		j.step, j.cappedAt = min(2*j.step, 0.5), now
		if j.cap > 2*round.passage && !round.rested {
			j.cap = 0
		}
	}
}
