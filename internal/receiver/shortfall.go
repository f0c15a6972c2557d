package receiver

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// shortestOutage is the least silence that is told apart from scattered loss.
	shortestOutage = 200 * time.Millisecond
	// lossWindow is over how many packets the worst loss is taken. It is well within a segment of a long file.
	lossWindow = 50_000
	// lossMargin is added to the loss that is advised, since the next try may be a little worse.
	lossMargin = 1.1
)

// passMeter measures what a one-way push loses, from the counts in its tickets.
type passMeter struct {
	last     wire.Sending // in the latest ticket
	arrived  uint32       // blocks since then
	heardAt  time.Time
	silence  time.Duration // the longest since then
	all      lossCount
	window   lossCount
	worst    float64 // of any full window
	outage   time.Duration
	inOutage lossCount // of the longest one
}

type lossCount struct{ sent, lost float64 }

func (c lossCount) plus(other lossCount) lossCount {
	return lossCount{c.sent + other.sent, c.lost + other.lost}
}

func (c lossCount) share() float64 {
	return max(c.lost, 0) / max(c.sent, 1)
}

func (m *passMeter) hear(now time.Time) {
	if !m.heardAt.IsZero() {
		m.silence = max(m.silence, now.Sub(m.heardAt))
	}
	m.heardAt = now
}

func (m *passMeter) noteBlock(now time.Time) {
	m.hear(now)
	m.arrived++
}

// begin takes the first ticket. What went before it was lost, unless it is a carousel's, which may be joined at any time.
func (m *passMeter) begin(now time.Time, t *wire.Ticket) {
	if t.Carousel {
		m.last, m.arrived = t.Sending, 0
	}
	m.noteTicket(now, t.Sending)
}

func (m *passMeter) noteTicket(now time.Time, s wire.Sending) {
	m.hear(now)
	// A count that went backwards is a restarted sender's, or the ticket was overtaken.
	sent := float64(int32(s.Blocks - m.last.Blocks))
	span := lossCount{sent, sent - float64(m.arrived)}
	if m.last == (wire.Sending{}) {
		m.silence = time.Duration(float64(s.Elapsed) * span.share()) // before anything was heard
	}
	switch {
	case sent < 0:
	case m.silence >= max(shortestOutage, m.outage) && span.share() >= 0.5:
		m.all, m.outage, m.inOutage = m.all.plus(span), m.silence, span
	default:
		m.all, m.window = m.all.plus(span), m.window.plus(span)
	}
	if m.window.sent >= lossWindow {
		m.worst, m.window = max(m.worst, m.window.share()), lossCount{}
	}
	m.last, m.arrived, m.silence = s, 0, 0
}

// noteEnd is for the sender's word that the push is over. The silence before that was an outage too.
func (m *passMeter) noteEnd(now time.Time) {
	m.hear(now)
	if m.silence >= max(shortestOutage, m.outage) {
		m.outage, m.inOutage = m.silence, lossCount{}
	}
}

// flags returns those of the sender that would have covered what was seen.
func (m *passMeter) flags() string {
	scattered := lossCount{m.all.sent - m.inOutage.sent, m.all.lost - m.inOutage.lost}.share()
	flags := fmt.Sprintf("--loss %.0f%%", min(math.Floor(100*lossMargin*max(scattered, m.worst))+1, 99))
	if m.outage > 0 {
		flags += fmt.Sprintf(" --outage %v", m.outage.Truncate(time.Second)+time.Second)
	}
	return flags
}

// explainShortfall adds to the error of a one-way transfer what was seen, since the site's log is all that there is.
func explainShortfall(t *Transfer) error {
	err, m := t.err, &t.pass
	if !errors.Is(err, errClosed) && !errors.Is(err, ErrStalled) && !errors.Is(err, ErrDisplaced) {
		return err
	}
	seen := "only part of it arrived"
	if size := t.ticket.Layout.Size; size > 0 && !t.ticket.Open {
		seen = fmt.Sprintf("%.0f%% of it arrived", min(math.Floor(100*float64(t.Progress())/float64(size)), 99))
	}
	if m.all.sent > 0 {
		seen += fmt.Sprintf(", and %.1f%% of its packets were lost", 100*m.all.share())
	}
	if m.outage > 0 {
		seen += fmt.Sprintf(", with an outage of %.1f s", m.outage.Seconds())
	}
	advice := m.flags() + " at the sender would have covered that"
	switch drops := t.local.hostDrops - t.dropsBefore; {
	case drops > 0:
		advice = fmt.Sprintf("this machine dropped %d packets, so the sender needs a lower --rate, or %s", drops, m.flags())
	case m.last.Run == 0:
		advice = "the sender needs a higher --loss, or --outage"
	case !errors.Is(err, errClosed):
		advice = fmt.Sprintf("if the link was down, the sender needs an --outage that long, beside %s", m.flags())
	}
	if !errors.Is(err, errClosed) {
		return fmt.Errorf("%w; %s; %s", err, seen, advice)
	}
	if t.kept && t.ticket.Version != 0 {
		advice += ", and the same command again adds to what is here"
	}
	return fmt.Errorf("%s; %s", seen, advice)
}
