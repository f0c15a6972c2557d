package receiver

import (
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	maxSenders = 64
	// silentGaps is how many of a list's beats must be lost in a row, which even heavy loss seldom does.
	silentGaps           = 10
	leastGap, longestGap = time.Second, 10 * time.Second
)

// senderWatch says when a one-way sender falls silent, and when it returns. One that restarts is known by its address.
type senderWatch struct {
	keeper  Bookkeeper
	senders []watchedSender
}

type watchedSender struct {
	address  netip.AddrPort
	run      wire.RunID
	heardAt  time.Time
	silentAt time.Time // zero once that has been said
	patience time.Duration
}

func (w *senderWatch) find(from netip.AddrPort, run wire.RunID) int {
	same := func(s watchedSender) bool { return s.address.Addr() == from.Addr() || s.run == run }
	return slices.IndexFunc(w.senders, same)
}

func (w *senderWatch) hearList(now time.Time, from netip.AddrPort, m *wire.SentList) {
	at := w.find(from, m.Run)
	if at < 0 {
		w.senders = append(w.senders[max(len(w.senders)+1-maxSenders, 0):], watchedSender{silentAt: now})
		at = len(w.senders) - 1
	}
	w.senders[at].patience = silentGaps * min(max(m.Gap, leastGap), longestGap)
	w.hearAt(now, at, from, m.Run)
	if m.Last {
		w.senders = slices.Delete(w.senders, at, at+1)
	}
}

func (w *senderWatch) hearTicket(now time.Time, from netip.AddrPort, m *wire.Ticket) {
	if at := w.find(from, m.Sending.Run); at >= 0 && m.Sending.Run != 0 {
		w.hearAt(now, at, from, m.Sending.Run)
	}
}

func (w *senderWatch) hearAt(now time.Time, at int, from netip.AddrPort, run wire.RunID) {
	s := &w.senders[at]
	if s.silentAt.IsZero() {
		w.keeper.SenderSilent(from, false, now.Sub(s.heardAt))
	}
	s.address, s.run, s.heardAt, s.silentAt = from, run, now, now.Add(s.patience)
}

// excuse is for time in which this process did not run.
func (w *senderWatch) excuse(now time.Time) {
	for i := range w.senders {
		if s := &w.senders[i]; !s.silentAt.IsZero() {
			s.silentAt = now.Add(s.patience)
		}
	}
}

func (w *senderWatch) tick(now time.Time) time.Time {
	deadline := now.Add(loop.Never)
	for i := range w.senders {
		switch s := &w.senders[i]; {
		case s.silentAt.IsZero():
		case now.Before(s.silentAt):
			deadline = loop.Earlier(deadline, s.silentAt)
		default:
			s.silentAt = time.Time{}
			w.keeper.SenderSilent(s.address, true, now.Sub(s.heardAt))
		}
	}
	return deadline
}
