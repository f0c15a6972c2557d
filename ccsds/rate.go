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
	// minSearchSize is the least size of a file that is worth the Prompts.
	minSearchSize = 8 << 20

	promptEvery       = 20 * time.Millisecond
	firstAnswerWithin = time.Second
	maxUnanswered     = 3
	unmeasured        = time.Hour // the minRTT of a peer that has not answered yet
	// A path is taken to be full if it queues or loses more than this.
	maxQueueing = 8 * time.Millisecond
	maxLoss     = 0.02
)

// rateSearch finds a link's rate where none is set. CFDP gives a sender no feedback until the end, so it sends
// Prompts, and speeds up only on a Keep Alive that shows that the receiver has kept up.
type rateSearch struct {
	rate, floor float64   // bytes a second
	threshold   float64   // the rate below which it rises quickly
	prompter    *outgoing // the one transaction that sends the Prompts

	sent, lost float64 // bytes since the last Prompt, and since the last answer
	reached    float64 // the rate that the sender really kept up before the last Prompt
	asked      time.Time
	expected   uint64 // the progress that the answer should show
	unanswered int
	minRTT     time.Duration
}

func newRateSearch(settings *Settings) *rateSearch {
	s := &rateSearch{floor: baseRate, threshold: math.Inf(1), minRTT: unmeasured}
	if settings.Rate == Unlimited {
		s.floor = unlimitedRate
	}
	s.rate = s.floor
	return s
}

// ask reports whether a Prompt should go now, behind the data up to progress.
func (s *rateSearch) ask(now time.Time, progress uint64) bool {
	waited := now.Sub(s.asked)
	switch {
	case s.unanswered == 0 && waited < promptEvery, s.unanswered > 0 && waited < s.answerTimeout():
		return false
	case s.unanswered >= maxUnanswered && s.minRTT == unmeasured:
		return false // this peer does not do Prompts
	case s.unanswered > 0 && s.minRTT != unmeasured:
		s.slowDown(0.6)
	}
	s.reached, s.sent = s.sent/waited.Seconds(), 0
	s.asked, s.expected = now, progress
	s.unanswered++
	return true
}

func (s *rateSearch) answerTimeout() time.Duration {
	if s.minRTT == unmeasured {
		return firstAnswerWithin
	}
	return 2 * (s.minRTT + promptEvery)
}

// slowDown may come several times for one stall, and only the first says what the path takes.
func (s *rateSearch) slowDown(factor float64) {
	if s.rate >= s.threshold || math.IsInf(s.threshold, 1) {
		s.threshold = s.rate / 2
	}
	s.threshold *= 0.95
	s.rate = max(s.floor, s.rate*factor)
}

func (s *rateSearch) answer(now time.Time, progress uint64) {
	if s.unanswered == 0 {
		return
	}
	rtt := now.Sub(s.asked)
	s.minRTT = min(s.minRTT, rtt)
	switch loss := s.lost / (s.rate * max(rtt, promptEvery).Seconds()); {
	case loss > maxLoss || progress < s.expected:
		s.slowDown(max(0.5, 0.85-loss))
	case rtt > s.minRTT+maxQueueing:
		s.slowDown(0.85)
	case s.rate > 1.3*s.reached: // the sender itself is the bottleneck
	case s.rate < s.threshold:
		s.rate *= 1.3
	default:
		s.rate *= 1.05
	}
	s.lost, s.unanswered = 0, 0
}
