package wire

import (
	"net/netip"
	"time"
)

// This file has what a one-way sender says, so that a site that cannot ask still knows what it lacks.

const (
	// MaxListedAddressees is how many recipients of one push a SentList can name.
	MaxListedAddressees = 16
	// MaxSentBytes is the room in a SentList for its entries.
	MaxSentBytes = 1070
	// MaxOutage is the longest that a push can be planned for.
	MaxOutage = time.Hour
)

// RunID names the list that one sending process keeps.
type RunID uint64

// Sending is what the ticket of a one-way push says of how it is sent. A sender of the first release says nothing.
type Sending struct {
	Run     RunID
	Place   uint32        // in that run's list, from 1; 0 if it is not listed
	Blocks  uint32        // blocks and parity rows sent so far, wrapping
	Elapsed time.Duration // since the first of them
	Outage  time.Duration // that the push is planned to survive
}

// SentList is one page of the numbered list of a sender's one-way pushes.
type SentList struct {
	Run            RunID
	Oldest, Newest uint32 // the places that the list still has; none if Newest is below Oldest
	First          uint32 // the place of the first entry
	Entries        []SentEntry

	Gap     time.Duration // until the next page, at most
	Last    bool          // the sender has done all that it was started for
	Group   netip.Addr    // as in a Ticket
	Trusted bool
}

// SentEntry is one push, with as much of its ticket as a listener chooses by.
type SentEntry struct {
	Ticket    uint32
	Serial    Serial
	Size      int64 // 0 for a stream that has not ended
	Name      string
	Meta      map[string]string
	To        []Addressee // the first of its recipients; none means everybody
	Open      bool        // it is still being sent, or waits for its turn
	Withdrawn bool        // it was given up, and is sent again under another entry
}

// EntryOf returns the entry for a push that has not ended.
func EntryOf(t *Ticket) SentEntry {
	e := SentEntry{Ticket: t.Number, Serial: t.Serial, Name: t.Name, Meta: t.Meta, Open: true}
	if !t.Open {
		e.Size = t.Layout.Size
	}
	for _, name := range t.Recipients[:min(len(t.Recipients), MaxListedAddressees)] {
		e.To = append(e.To, AddresseeOf(name))
	}
	return e
}

// AsTicket is what the entry tells of its push's ticket.
func (e SentEntry) AsTicket() *Ticket {
	return &Ticket{
		Number: e.Ticket, Serial: e.Serial, Layout: Layout{Size: e.Size}, Name: e.Name, Meta: e.Meta, To: e.To,
		Push: true, OneWay: true,
	}
}

// Bytes is what the entry adds to a SentList.
func (e SentEntry) Bytes() int {
	return 36 + e.AsTicket().DescriptionBytes() + 8*len(e.To)
}

func (*SentList) message() {}
