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
	// Where lossy rounds come and go by themselves, it takes a run that has less than this chance, up to the limit.
	chanceOfRun       = 0.0005
	mostSuspectRounds = 12
	// firstLoss is the most loss in the first round that is taken for random without an experiment. The rate is about
	// to double, which will show whether it was.
	firstLoss = 0.25
	// belowCapacity keeps a cap clear of the rate that was measured.
	belowCapacity = 0.97
	// firstStep is how much a cap is lifted after one calm round. The steps then grow by half.
	firstStep = 0.002
	// deepStep takes its place where the buffer is deep, since a queue will show before anything is lost.
	deepStep = 0.1
)

// lossTester tells congestion from random loss by experiment. When loss stays above the usual, it caps the
// rate at what is getting through. If the loss then falls, we caused it, and the cap is lifted only by steps.
// If not, that loss is the link's own: it becomes the usual, and the cap goes.
// This finds what delay cannot: policers, and buffers too small to show a queue.
type lossTester struct {
	start       Sample  // of the round in progress
	rounds      int     // that random is the mean of
	random      float64 // the link's own loss
	spread      float64 // how far calm rounds stray from random; bursts make it larger than chance would
	lossyRounds int     // rounds in a row whose loss was too high
	burstShare  float64 // of rounds, those whose loss passed by itself
	mildest     span    // of those; the others may hold a burst or an outage
	previous    span    // the round before this one

	cap        float64 // 0 is none
	step       float64 // by which the next calm round lifts it
	causedLoss bool    // an experiment has shown congestion before
	cappedAt   time.Time
	trial      span          // the round whose loss the cap is meant to remove; empty outside an experiment
	capBefore  float64       // the cap to go back to if the loss stays
	fullDelay  time.Duration // the longest round trip with which the loss was seen
}

func (t *lossTester) capped(rate float64) float64 {
	if t.cap > 0 {
		return min(rate, t.cap)
	}
	return rate
}

// usual is the most loss that chance explains among that many packets.
func (t *lossTester) usual(packets float64) float64 {
	p := max(t.random, 0.01)
	return min(t.random+0.02+max(3*math.Sqrt(p*(1-p)/max(packets, 1)), 3*t.spread), 0.99)
}

// observe returns the path's capacity when an experiment has shown congestion, and otherwise 0.
func (t *lossTester) observe(now time.Time, s *Sample, base time.Duration) float64 {
	if t.start.Sent.IsZero() || t.start.Sent.Before(t.cappedAt) {
		t.start = *s
		return 0
	}
	round := between(&t.start, s)
	needed := float64(roundPackets)
	if t.trial.loss > 0 {
		needed = min(max(20/(t.trial.loss-t.random), roundPackets), 8*roundPackets)
	}
	if round.packets < needed || s.Sent.Sub(t.start.Sent) < max(4*time.Millisecond, base/4) {
		return 0
	}
	previous := t.previous
	t.start, t.previous = *s, round
	switch {
	case t.trial.loss > 0 && t.stillFull(previous, round):
		t.capBelow(now, round)
	case t.trial.loss > 0:
		return t.conclude(round, base)
	case round.loss <= t.usual(round.packets), t.rounds == 0 && t.cappedAt.IsZero() && round.loss <= firstLoss:
		t.calm(now, round)
	default:
		t.lossyRounds++
		// By the last round the queue may be draining, and the buffer would seem shallow.
		if t.lossyRounds == 1 || s.RoundTrip > t.fullDelay {
			t.fullDelay = s.RoundTrip
		}
		if t.lossyRounds == 1 || round.loss < t.mildest.loss {
			t.mildest = round
		}
		if t.lossyRounds < t.roundsToSuspect() {
			break
		}
		t.trial, t.lossyRounds, t.capBefore = t.mildest, 0, t.cap
		t.capBelow(now, t.trial)
	}
	return 0
}

// roundsToSuspect is how many lossy rounds in a row are more than the link's bursts explain.
func (t *lossTester) roundsToSuspect() int {
	rounds := suspectRounds
	for rounds < mostSuspectRounds && math.Pow(t.burstShare, float64(rounds)) > chanceOfRun {
		rounds++
	}
	return rounds
}

// capBelow caps the rate a little under what got through in a round.
func (t *lossTester) capBelow(now time.Time, round span) {
	t.cap, t.cappedAt = max(round.flowRate*max(belowCapacity*(1-round.loss), 1.0/32), minRate), now
}

// stillFull reports whether less was sent and as much got through, with loss. The cap is then above the capacity,
// as happens when that fell during the round which the cap was taken from.
func (t *lossTester) stillFull(before, round span) bool {
	return round.loss > t.usual(round.packets) && round.flowRate < 0.85*before.flowRate &&
		round.flowRate*(1-round.loss) > 0.9*before.flowRate*(1-before.loss)
}

// conclude ends an experiment with the round that was sent under its cap. It returns what observe does.
func (t *lossTester) conclude(round span, base time.Duration) float64 {
	if round.sendRate > 1.2*t.cap && round.loss > t.usual(round.packets) {
		return 0 // the group did not slow down for this receiver, so nothing was tried
	}
	// The cap was below what got through, so the loss that remains is the link's own.
	ours := t.trial.loss-round.loss > (t.trial.loss-t.random)/2
	t.random, t.rounds, t.trial, t.step = min(round.loss, 0.95), max(t.rounds, 4), span{}, firstStep
	if !ours {
		t.cap = t.capBefore
		return 0
	}
	t.cap, t.causedLoss = t.cap/(1-t.random), true
	if t.fullDelay-base > 3*standingQueue {
		t.step = deepStep
	}
	return t.cap
}

// calm takes a round with no more than the usual loss: it refines the random loss, and lifts the cap.
func (t *lossTester) calm(now time.Time, round span) {
	for range t.lossyRounds {
		t.burstShare += (1 - t.burstShare) / float64(min(t.rounds+4, 32))
	}
	t.burstShare -= t.burstShare / float64(min(t.rounds+4, 32))
	t.lossyRounds = 0
	t.rounds++
	weight := 1 / float64(min(t.rounds, 16))
	// Where we have caused loss before, slowly rising loss may be ours, and only an experiment can make it the usual.
	if !t.causedLoss || round.loss <= t.random {
		t.spread += (math.Abs(round.loss-t.random) - t.spread) / 16
		t.random += (round.loss - t.random) * weight
	}
	if t.cap > 0 {
		t.cap *= 1 + t.step
		t.step, t.cappedAt = min(1.5*t.step, 0.5), now
		if t.cap > 2*round.flowRate && !round.rested {
			t.cap = 0
		}
	}
}
