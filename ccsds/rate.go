package ccsds

import "time"

const (
	// baseRate is 10 Mbit/s, which a peer written in a slow language still takes without loss.
	baseRate = 10e6 / 8
	// searchFrom is the least size of a file that is worth the Prompts.
	searchFrom = 8 << 20

	promptEvery   = 20 * time.Millisecond
	answerWithin  = 500 * time.Millisecond
	maxUnanswered = 3
	// A path is taken to be full if it queues or loses more than this.
	maxQueueing = 25 * time.Millisecond
	maxLoss     = 0.02
)

// rateSearch finds a link's rate where none is set. CFDP gives a sender no word of success until the end, so it asks
// with Prompts, and speeds up only on a Keep Alive that shows the receiver to be level with it.
type rateSearch struct {
	rate, gain float64   // octets a second, and its factor after a good answer
	owner      *outgoing // the one transaction that asks

	sent, lost float64 // since the last Prompt, and since the last answer
	reached    float64 // the rate that the sender really kept up before the last Prompt
	asked      time.Time
	expected   uint64 // the progress that the answer should show
	unanswered int
	quickest   time.Duration // round trip
}

func newRateSearch() *rateSearch {
	return &rateSearch{rate: baseRate, gain: 2, quickest: time.Hour}
}

// ask reports whether a Prompt should go now, behind the data up to progress.
func (s *rateSearch) ask(now time.Time, progress uint64) bool {
	waited := now.Sub(s.asked)
	switch {
	case s.unanswered == 0 && waited < promptEvery, s.unanswered > 0 && waited < answerWithin:
		return false
	case s.unanswered >= maxUnanswered:
		s.rate = baseRate
		return false
	case s.unanswered > 0:
		s.slowDown(0.5)
	}
	s.reached, s.sent = s.sent/waited.Seconds(), 0
	s.asked, s.expected = now, progress
	s.unanswered++
	return true
}

func (s *rateSearch) slowDown(factor float64) {
	s.rate, s.gain = max(baseRate, s.rate*factor), 1.05
}

func (s *rateSearch) answer(now time.Time, progress uint64) {
	if s.unanswered == 0 {
		return
	}
	trip := now.Sub(s.asked)
	s.quickest = min(s.quickest, trip)
	if progress < s.expected || trip > s.quickest+maxQueueing || s.lost > maxLoss*s.rate*max(trip, promptEvery).Seconds() {
		s.slowDown(0.8)
	} else {
		s.rate = max(s.rate, min(s.rate*s.gain, 2*s.reached))
	}
	s.lost, s.unanswered = 0, 0
}
