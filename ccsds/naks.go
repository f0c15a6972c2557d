package ccsds

import (
	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

// asking is how far a receiver has got with its NAKs. They are made as they leave, so that none is stale.
type asking struct {
	due      bool
	from     uint64 // gaps below this have been asked for
	metadata bool   // has not been asked for
	prompted bool   // a NAK is owed even if nothing is missing
	last     uint64 // the end of the highest gap that has been asked for
}

func (in *incoming) mayAsk() bool {
	return in.acknowledged() && (in.eof != nil || in.link.Settings.ImmediateNAK)
}

func (in *incoming) askForAll() {
	in.asking = asking{due: true, metadata: true, prompted: in.asking.prompted}
}

// noteData decides what a segment means for the NAKs. Reached is how far the file had got before it.
func (in *incoming) noteData(span blockmap.Range, reached uint64, fresh bool) {
	if !in.mayAsk() {
		return
	}
	if fresh {
		in.nakTimer.expired = 0
	}
	if fresh && (span.First < reached || in.eof != nil) {
		in.nakTimer.restart(in.m.now) // the answer to the last NAK is still coming
	}
	switch a := &in.asking; {
	case in.eof == nil:
		a.due = a.due || span.First > reached || a.metadata && in.metadata == nil
	case fresh && !a.due && span.First < a.last && span.End >= a.last:
		in.askForAll() // senders answer in order, so what is still missing was lost again
	}
}

func (in *incoming) repeatNAK() {
	if !in.ticking() || in.asking.due || !in.nakTimer.fires(in.m.now) {
		return
	}
	if in.metadata != nil && in.file.have.Len() == in.askable() {
		in.nakTimer = timer{}
		return
	}
	in.askForAll()
	if limit := in.link.Settings.NAKLimit; limit > 0 && in.nakTimer.expired >= limit {
		in.nakTimer.expired = 0
		in.fault(NakLimitReached, "the sender did not answer the NAKs")
	}
}

// askable is the end of what should have come by now.
func (in *incoming) askable() uint64 {
	if size, _ := in.size(); in.eof != nil {
		return size
	}
	return in.reach
}

func (in *incoming) nextNAK() pdu.Body {
	a := &in.asking
	if !a.due {
		return nil
	}
	nak := &pdu.NAK{Scope: blockmap.Range{First: a.from, End: in.askable()}}
	if a.metadata && in.metadata == nil {
		nak.Ranges = append(nak.Ranges, blockmap.Range{})
	}
	a.due, a.metadata = false, false
	room := (in.link.Settings.MaxPDU-in.header.Overhead()-1)/(2*in.header.OffsetOctets()) - 1
	for gap := range in.file.have.Gaps(nak.Scope) {
		if len(nak.Ranges) == room {
			nak.Scope.End, a.due = gap.First, true
			break
		}
		nak.Ranges, a.last = append(nak.Ranges, gap), gap.End
	}
	a.from = nak.Scope.End
	if len(nak.Ranges) == 0 && !a.prompted {
		return nil
	}
	a.prompted = false
	if in.mayAsk() && (in.eof != nil || in.nakTimer.at.IsZero()) {
		in.nakTimer.start(in.m.now, in.link.Settings.NAKTimeout)
	}
	return nak
}
