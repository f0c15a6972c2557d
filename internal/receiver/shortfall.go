package receiver

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// shortestOutage is the least that is told apart from scattered loss.
	shortestOutage = 200 * time.Millisecond
	// lossWindow is over how many packets the worst loss is taken. It is well within a segment of a long file.
	lossWindow = 50_000
	// margin is on what is advised, since the next try may be a little worse.
	margin    = 1.1
	nearlyAll = 0.9
)

// passMeter measures what a one-way push loses, from the counts in its tickets. It tells the longest outage from the rest.
type passMeter struct {
	last    wire.Sending // in the latest ticket
	lastAt  time.Time
	arrived uint32 // blocks since then

	all, window      lossCount
	worst            float64 // of any full window
	current, longest outage
}

type lossCount struct{ sent, lost float64 }

func (c lossCount) plus(other lossCount) lossCount {
	return lossCount{c.sent + other.sent, c.lost + other.lost}
}

func (c lossCount) share() float64 {
	return min(max(c.lost, 0)/max(c.sent, 1), 1)
}

// outage is a time in which most was lost. A real fade may let a little through.
type outage struct {
	length time.Duration
	lossCount
}

// begin takes the first ticket. What went before it was lost, unless it is a carousel's, which may be joined at any time.
func (m *passMeter) begin(now time.Time, t *wire.Ticket) {
	if t.Carousel {
		m.last, m.arrived = t.Sending, 0
	}
	m.noteTicket(now, t.Sending)
}

func (m *passMeter) noteBlock() {
	m.arrived++
}

func (m *passMeter) noteTicket(now time.Time, s wire.Sending) {
	// A count that went backwards is a restarted sender's, or the ticket was overtaken.
	if sent := float64(int32(s.Blocks - m.last.Blocks)); sent > 0 {
		span := lossCount{sent, sent - float64(m.arrived)}
		m.all = m.all.plus(span)
		if !m.extendOutage(s.Elapsed-m.last.Elapsed, span.share(), span) {
			m.window = m.window.plus(span)
		}
	}
	if m.window.sent >= lossWindow {
		m.worst, m.window = max(m.worst, m.window.share()), lossCount{}
	}
	m.last, m.lastAt, m.arrived = s, now, 0
}

// extendOutage takes the time between two tickets, and reports whether it is part of an outage.
func (m *passMeter) extendOutage(took time.Duration, lostShare float64, span lossCount) bool {
	lostTime := time.Duration(float64(took) * lostShare)
	if lostShare < 0.5 || lostTime < shortestOutage && (m.current.length == 0 || lostShare < nearlyAll) {
		m.current = outage{}
		return false
	}
	m.current = outage{m.current.length + lostTime, m.current.plus(span)}
	if m.current.length > m.longest.length {
		m.longest = m.current
	}
	return true
}

// noteEnd is for the sender's word that the push is over. An outage may have lasted until then.
func (m *passMeter) noteEnd(now time.Time) {
	took := now.Sub(m.lastAt)
	expected := float64(m.last.Blocks) * took.Seconds() / max(m.last.Elapsed, time.Millisecond).Seconds()
	m.extendOutage(took, 1-min(float64(m.arrived)/max(expected, 1), 1), lossCount{})
}

// seen returns the scattered loss, and the longest outage.
func (m *passMeter) seen() (loss float64, outage time.Duration) {
	if o := m.longest; o.sent > nearlyAll*m.all.sent && o.share() < nearlyAll {
		return m.all.share(), 0 // heavy loss all along
	}
	return lossCount{m.all.sent - m.longest.sent, m.all.lost - m.longest.lost}.share(), m.longest.length
}

// flags returns those of the sender that would have covered what was seen.
func (m *passMeter) flags() string {
	loss, outage := m.seen()
	flags := fmt.Sprintf("--loss %.0f%%", min(math.Floor(100*margin*max(loss, m.worst))+1, 99))
	if outage > 0 {
		flags += fmt.Sprintf(" --outage %v", time.Duration(margin*float64(outage)).Truncate(time.Second)+time.Second)
	}
	return flags
}

// explainShortfall adds to the error of a one-way transfer what was seen, since the site's log is all that there is.
func explainShortfall(t *Transfer) error {
	err, m := t.err, &t.pass
	if !errors.Is(err, errClosed) && !errors.Is(err, ErrStalled) {
		return err
	}
	seen := "only part of it arrived"
	if size := t.ticket.Layout.Size; size > 0 && !t.ticket.Open {
		seen = fmt.Sprintf("%.0f%% of it arrived", min(math.Floor(100*float64(t.Progress())/float64(size)), 99))
	}
	loss, outage := m.seen()
	if m.all.sent > 0 {
		seen += fmt.Sprintf(", and %.1f%% of its packets were lost", 100*loss)
	}
	if outage > 0 {
		seen += fmt.Sprintf(", besides an outage of %.1f s", outage.Seconds())
	}
	advice := m.flags() + " at the sender would have covered that"
	switch {
	case t.local.hostDrops != t.dropsBefore:
		advice = "this machine's disk or processor fell behind and dropped packets, so the sender needs a lower --rate"
		if loss >= 0.01 || outage > 0 {
			advice += ", and at least " + m.flags()
		}
	case m.last.Run == 0:
		advice = "the sender needs a higher --loss"
	case errors.Is(err, ErrStalled):
		advice = "if the link was down, the sender needs an --outage that long"
	}
	if errors.Is(err, ErrStalled) {
		return fmt.Errorf("%w; %s; %s", err, seen, advice)
	}
	if t.kept && t.ticket.Version != 0 {
		advice += "; the same command again adds to what is here"
	}
	return fmt.Errorf("%s; %s", seen, advice)
}
