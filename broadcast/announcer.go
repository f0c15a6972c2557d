package broadcast

import (
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// A ticket with news goes out ticketCopies times at once, and then at gaps that double up to ticketGap.
	ticketCopies   = 3
	firstTicketGap = 2 * time.Millisecond
	ticketGap      = 100 * time.Millisecond
	idleTicketGap  = 250 * time.Millisecond
	// ticketShare: while data flows, tickets take at most one part in this many of the lane.
	ticketShare = 100
	// closingTickets is how many a one-way transfer sends after its seal, at least, before it may end.
	closingTickets = 8
	// spreadCopies takes the place of ticketCopies where the repeats are spread, and so safer.
	spreadCopies = 2
)

// announcer repeats a transfer's ticket, so that receivers find the transfer and learn its root.
type announcer struct {
	lane   *lane
	ticket *wire.Ticket
	spread time.Duration // of a one-way pass, whose rounds then call for most of the tickets
	extra  int           // copies of each ticket, against heavy loss

	beganAt time.Time // when the last ticket went that came before all blocks

	ticketAt time.Time     // of the next ticket; on a classic wire, of the last
	gap      time.Duration // after the next one
	copies   int           // to send at once
	repeats  int           // since the last news
	sealed   bool          // the seal has been announced
	open     bool          // the ticket was that of a stream without a length, when it was last looked at
}

// restart treats the ticket as news. Unless that is urgent, the first copy waits for a usual gap.
func (a *announcer) restart(now time.Time, urgent bool) {
	a.ticketAt, a.gap, a.copies, a.repeats = now.Add(ticketGap), ticketGap, 0, 0
	if urgent {
		a.ticketAt, a.gap, a.copies = now, firstTicketGap, ticketCopies
	}
	if urgent && a.spread > 0 {
		a.gap, a.copies = idleTicketGap, spreadCopies
	}
}

// settled reports whether the receivers have had a fair chance to hear the ticket. Two-way ones can ask for it.
func (a *announcer) settled(oneWay bool) bool {
	if a.classic() {
		return a.copies == 0
	}
	return !oneWay || a.sealed && a.repeats >= closingTickets
}

// send sends the tickets that are due, on a lane that has that many transfers.
func (a *announcer) send(now time.Time, batch *wire.Batch, doing activity, sharers int) {
	// A stream's length goes ahead of its last, short stripe, which receivers cannot take without it.
	if a.ticket.Sealed && !a.sealed || a.open && !a.ticket.Open {
		a.sealed, a.open = a.ticket.Sealed, a.ticket.Open
		a.restart(now, true)
	}
	for !now.Before(a.ticketAt) && doing.wanted && a.lane.open() {
		a.describeSending(now, doing)
		bytes := a.sendPages(batch)
		a.repeats++
		a.copies--
		if a.copies > 0 {
			continue
		}
		gap := a.gap
		if doing.flowing {
			gap = max(min(gap, ticketGap), a.lane.airTime(ticketShare*bytes))
		} else if !a.lane.resting || a.spread > 0 {
			gap = max(gap, a.lane.airTime(ticketShare*bytes*sharers/4))
		}
		if a.spread > 0 && a.ticket.Layout.Size == 0 {
			gap = a.spread / closingTickets // it has no rounds
		}
		a.ticketAt, a.gap = now.Add(gap), min(2*a.gap, idleTicketGap)
	}
}

// describeSending lets a one-way receiver measure its loss. Lanes share the ticket, so each sets this just before use.
func (a *announcer) describeSending(now time.Time, doing activity) {
	if doing.packets == 0 {
		a.beganAt = now
	}
	if a.ticket.OneWay {
		a.ticket.Sending.Blocks, a.ticket.Sending.Elapsed = doing.packets, now.Sub(a.beganAt)
	}
}

// sendPages sends the ticket, in as many copies as it takes to name every recipient, and returns their bytes.
func (a *announcer) sendPages(batch *wire.Batch) (bytes int) {
	for page := range a.ticket.Pages() {
		for range 1 + a.extra {
			bytes += a.lane.emit(batch, &page)
		}
	}
	return bytes
}

// due is when send next has something to do.
func (a *announcer) due(now time.Time, doing activity) time.Time {
	switch {
	case a.ticket.Sealed != a.sealed:
		return now
	case doing.wanted:
		return a.ticketAt
	}
	return now.Add(loop.Never)
}

// classic reports whether the wire has no steady repetition of tickets. The methods below then replace send and due.
// CFTP sends a ticket before each pass of the first transmission, and never for a repair.
func (a *announcer) classic() bool {
	return !a.lane.traits.HasDiscovery()
}

// beforePass has the ticket sent again.
func (a *announcer) beforePass() {
	a.copies = ticketCopies
}

// afterRound is when the requests that follow the last data or ticket will all have come.
func (a *announcer) afterRound(lastData time.Time) time.Time {
	return loop.Later(lastData, a.ticketAt).Add(a.lane.config.RoundWait + ticketGap)
}

// sendClassic sends the copies that are waiting, or else one if the time for a reminder has come.
func (a *announcer) sendClassic(now time.Time, batch *wire.Batch, reminder time.Time) {
	if a.copies == 0 && !now.Before(reminder) {
		a.copies = 1
	}
	for ; a.copies > 0 && a.lane.open(); a.copies-- {
		a.lane.emit(batch, a.ticket)
		a.ticketAt = now
	}
}

func (a *announcer) dueClassic(now, reminder time.Time) time.Time {
	if a.copies > 0 {
		return now
	}
	return reminder
}
