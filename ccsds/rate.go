package ccsds

import (
	"math"
	"time"
)

const (
	// baseRate is 10 Mbit/s, which a peer written in a slow language still takes without loss.
	baseRate = 10e6 / 8
	// unlimitedRate is the least for an Unlimited link. Even that is paced once its peer answers, since overrunning
	// the receiver is slower.
	unlimitedRate = 1e9 / 8
	// searchFrom is the least size of a file that is worth the Prompts.
	searchFrom = 8 << 20

	promptEvery       = 20 * time.Millisecond
	firstAnswerWithin = time.Second
	maxUnanswered     = 3
	unmeasured        = time.Hour
	// A path is taken to be full if it queues or loses more than this.
	maxQueueing = 8 * time.Millisecond
	maxLoss     = 0.02
)

// rateSearch finds a link's rate where none is set. CFDP gives a sender no word of success until the end, so it asks
// with Prompts, and speeds up only on a Keep Alive that shows the receiver to be level with it.
type rateSearch struct {
	rate, least float64   // bytes a second
	known       float64   // the rate below which it rises quickly
	owner       *outgoing // the one transaction that asks

	sent, lost float64 // since the last Prompt, and since the last answer
	reached    float64 // the rate that the sender really kept up before the last Prompt
	asked      time.Time
	expected   uint64 // the progress that the answer should show
	unanswered int
	quickest   time.Duration // round trip
}

func newRateSearch(settings *Settings) *rateSearch {
	s := &rateSearch{least: baseRate, known: math.Inf(1), quickest: unmeasured}
	if settings.Rate == Unlimited {
		s.least = unlimitedRate
	}
	s.rate = s.least
	return s
}

// ask reports whether a Prompt should go now, behind the data up to progress.
func (s *rateSearch) ask(now time.Time, progress uint64) bool {
	waited := now.Sub(s.asked)
	switch {
	case s.unanswered == 0 && waited < promptEvery, s.unanswered > 0 && waited < s.patience():
		return false
	case s.unanswered >= maxUnanswered && s.quickest == unmeasured:
		return false // this peer does not do Prompts
	case s.unanswered > 0 && s.quickest != unmeasured:
		s.slowDown(0.6)
	}
	s.reached, s.sent = s.sent/waited.Seconds(), 0
	s.asked, s.expected = now, progress
	s.unanswered++
	return true
}

func (s *rateSearch) patience() time.Duration {
	if s.quickest == unmeasured {
		return firstAnswerWithin
	}
	return 2 * (s.quickest + promptEvery)
}

// slowDown may come several times for one stall, and only the first says what the path takes.
func (s *rateSearch) slowDown(factor float64) {
	if s.rate >= s.known || math.IsInf(s.known, 1) {
		s.known = s.rate / 2
	}
	s.known *= 0.95
	s.rate = max(s.least, s.rate*factor)
}

func (s *rateSearch) answer(now time.Time, progress uint64) {
	if s.unanswered == 0 {
		return
	}
	trip := now.Sub(s.asked)
	s.quickest = min(s.quickest, trip)
	switch loss := s.lost / (s.rate * max(trip, promptEvery).Seconds()); {
	case loss > maxLoss || progress < s.expected:
		s.slowDown(max(0.5, 0.85-loss))
	case trip > s.quickest+maxQueueing:
		s.slowDown(0.85)
	case s.rate > 1.3*s.reached: // the sender itself is what holds it back
	case s.rate < s.known:
		s.rate *= 1.3
	default:
		s.rate *= 1.05
	}
	s.lost, s.unanswered = 0, 0
}
