package broadcast

import (
	"time"

	"github.com/coherentcast/cfdp/blockmap"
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
	// digestGap is the longest that a hash waits for others to fill its packet.
	digestGap = 250 * time.Millisecond
	// closingTickets is how many a one-way transfer sends after its seal, at least, before it may end.
	closingTickets = 8
)

// notices is the state of what travels beside the data: the repeated ticket, and the chunks' hashes.
type notices struct {
	ticketAt time.Time
	gap      time.Duration
	copies   int // to send at once
	repeats  int // since the last news
	sealed   bool

	prints    blockmap.Set // to be sent
	scratch   []byte       // for chunks that are read only to be hashed
	digests   blockmap.Set // to be sent
	digestsAt time.Time    // when some last were
	message   wire.Digests
}

func (n *notices) announce(now time.Time, atOnce bool) {
	n.ticketAt, n.gap, n.copies, n.repeats = now.Add(ticketGap), ticketGap, 0, 0
	if atOnce {
		n.ticketAt, n.gap, n.copies = now, firstTicketGap, ticketCopies
	}
}

// settled reports whether the receivers have had a fair chance to hear the seal.
func (n *notices) settled(t *Transfer) bool {
	if t.lane.traits.Basic {
		return n.copies == 0
	}
	return t.schedule == nil || n.sealed && n.repeats >= closingTickets
}

func (t *Transfer) sendNotices(now time.Time, batch *wire.Batch) {
	n := &t.notices
	if t.lane.traits.Basic {
		t.sendBasicNotices(now, batch)
		return
	}
	if t.file.Ticket().Sealed && !n.sealed {
		n.sealed = true
		n.announce(now, true)
	}
	for !now.Before(n.ticketAt) && t.wanted(now) && t.lane.bucket.Open() {
		bytes := t.sendTicket(batch)
		n.repeats++
		n.copies--
		if n.copies > 0 {
			continue
		}
		gap := n.gap
		if t.hasWork() && !t.held {
			gap = max(min(gap, ticketGap), t.lane.airTime(ticketShare*bytes))
		} else if !t.lane.resting {
			gap = max(gap, t.lane.airTime(ticketShare*bytes*len(t.lane.transfers)/4))
		}
		n.ticketAt, n.gap = now.Add(gap), min(2*n.gap, idleTicketGap)
	}
	t.sendHashes(batch)
}

// sendTicket sends the ticket, in as many copies as it takes to name every recipient, and returns their bytes.
func (t *Transfer) sendTicket(batch *wire.Batch) (bytes int) {
	for page := range t.file.Ticket().Pages() {
		bytes += t.emit(batch, &page)
	}
	return bytes
}

// sendBasicNotices sends a CFTP ticket before each pass of the first transmission, and never for a repair.
// Only while receivers are expected, and a round has drawn no request, is it said again for latecomers.
func (t *Transfer) sendBasicNotices(now time.Time, batch *wire.Batch) {
	n := &t.notices
	if n.copies == 0 && !now.Before(t.basicNoticesDue(now)) {
		n.copies = 1
	}
	for ; n.copies > 0 && t.lane.bucket.Open(); n.copies-- {
		t.emit(batch, t.file.Ticket())
		n.ticketAt = now
	}
}

func (t *Transfer) basicNoticesDue(now time.Time) time.Time {
	switch {
	case t.notices.copies > 0:
		return now
	case t.options.Audience == 0 || t.hasWork() && !t.gathering(now) || t.plan.unsettled():
		return now.Add(loop.Never)
	case t.behindAnother(now):
		return now.Add(loop.Never) // its recipients would take a change of ticket for the end of their round
	}
	return loop.Later(t.lastData, t.notices.ticketAt).Add(t.lane.config.RoundWait + ticketGap)
}

func (t *Transfer) behindAnother(now time.Time) bool {
	leader := t.lane.leader(now)
	return leader != nil && leader != t
}

// noticesDue is when sendNotices next has something to send.
func (t *Transfer) noticesDue(now time.Time) time.Time {
	switch {
	case t.lane.traits.Basic:
		return t.basicNoticesDue(now)
	case t.digestsDue(), t.printsDue(), t.file.Ticket().Sealed != t.notices.sealed:
		return now
	case t.wanted(now):
		return t.notices.ticketAt
	}
	return now.Add(loop.Never)
}
