package ccsds

import (
	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

// nakScheduler decides when a receiver sends NAKs. Each is built as it leaves, so that none is stale.
type nakScheduler struct {
	due         bool
	askMetadata bool   // the Metadata has not been asked for
	prompted    bool   // a NAK is owed even if nothing is missing
	from        uint64 // gaps below this have been asked for
	last        uint64 // the end of the highest gap that has been asked for
}

// received is how much of a file has arrived.
type received struct {
	have     *blockmap.Set
	expected uint64 // the end of what should have arrived by now
	eof      bool
}

func mayNAK(s *transactionState, got received) bool {
	return s.acknowledged() && (got.eof || s.link.settings.ImmediateNAK)
}

func (n *nakScheduler) askForAll() {
	*n = nakScheduler{due: true, askMetadata: true, prompted: n.prompted}
}

func (n *nakScheduler) prompt() {
	n.askForAll()
	n.prompted = true
}

// noteData takes a segment into account. Furthest is the end of the furthest one before it, and fresh says that it
// had new bytes.
func (n *nakScheduler) noteData(s *transactionState, got received, span blockmap.Range, furthest uint64, fresh bool) {
	if !mayNAK(s, got) {
		return
	}
	if fresh {
		s.timers.nak.expiries = 0
	}
	if fresh && (span.First < furthest || got.eof) {
		s.timers.nak.restart(s.env.now) // the answer to the last NAK is still coming
	}
	switch {
	case !got.eof:
		n.due = n.due || span.First > furthest || n.askMetadata && s.metadata == nil
	case fresh && !n.due && span.First < n.last && span.End >= n.last:
		n.askForAll() // senders answer in order, so what is still missing was lost again
	}
}

// runTimer asks again for all that is missing when the NAK timer expires.
func (n *nakScheduler) runTimer(s *transactionState, got received) (limitReached bool) {
	timer := &s.timers.nak
	if n.due || !s.fires(timer) {
		return false
	}
	if s.metadata != nil && got.have.Len() == got.expected {
		timer.stop()
		return false
	}
	n.askForAll()
	if limit := s.link.settings.NAKLimit; limit <= 0 || timer.expiries < limit {
		return false
	}
	timer.expiries = 0
	return true
}

// next returns the NAK to send now, or nil. Gaps that do not fit in it are left for the next.
func (n *nakScheduler) next(s *transactionState, got received) pdu.Body {
	if !n.due {
		return nil
	}
	nak := &pdu.NAK{Scope: blockmap.Range{First: n.from, End: got.expected}}
	if n.askMetadata && s.metadata == nil {
		nak.Ranges = append(nak.Ranges, blockmap.Range{}) // the empty range stands for the Metadata
	}
	n.due, n.askMetadata = false, false
	room := (s.link.settings.MaxPDU-s.header.Overhead()-1)/(2*s.header.OffsetWidth()) - 1
	for gap := range got.have.Gaps(nak.Scope) {
		if len(nak.Ranges) == room {
			nak.Scope.End, n.due = gap.First, true
			break
		}
		nak.Ranges, n.last = append(nak.Ranges, gap), gap.End
	}
	n.from = nak.Scope.End
	if len(nak.Ranges) == 0 && !n.prompted {
		return nil
	}
	n.prompted = false
	if mayNAK(s, got) && (got.eof || !s.timers.nak.running()) {
		s.timers.nak.start(s.env.now, s.link.settings.NAKTimeout)
	}
	return nak
}
