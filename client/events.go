package client

import (
	"net/netip"
	"time"
)

// EventKind says what an Event reports.
type EventKind string

// The kinds of event. Later releases may add more.
const (
	Ready    EventKind = "ready" // Listen can hear senders
	Started  EventKind = "start"
	Progress EventKind = "progress"
	Done     EventKind = "done" // the verified file is in place
	Skipped  EventKind = "skipped"
	Failed   EventKind = "failed"

	// Missed comes once for each one-way push that is over and not here. If it was heard, Failed has come just before.
	Missed EventKind = "missed"
	// MissedUnlisted counts those whose names the sender no longer lists.
	MissedUnlisted EventKind = "missed_unlisted"
	// These are of a one-way sender. They set only Server, and Elapsed to the time for which it was not heard.
	SenderSilent EventKind = "sender_silent"
	SenderBack   EventKind = "sender_back"
)

// Event is news about one file.
type Event struct {
	Kind EventKind
	File
	Err error // with Failed, Skipped and Missed
	// Count is how many pushes were missed. With Failed it is 1 if Missed follows.
	Count int
}

// File describes a file that is being received, or has been.
type File struct {
	Name     string // as the sender gave it
	Path     string // on this machine; set once it is there
	Folder   bool
	Size     int64 // -1 for a stream that has not ended
	UpToDate bool  // what was at Path was the same already
	// Retry tells OnDelivery that its last call for this name did not succeed, also in an earlier process.
	Retry   bool
	LeftOut int // hidden and special files that the sender did not put in a folder
	// Replaced has the paths of the files that this took the place of, and that were changed on this machine or not
	// delivered by us.
	Replaced  []string
	Received  int64
	Ticket    uint32
	Meta      map[string]string // from the sender
	Server    netip.AddrPort
	Elapsed   time.Duration
	Loss      float64 // the share of packets that did not arrive, where the sender counts them
	Unicast   bool    // the group's packets did not arrive, or were much slower, so it came by unicast
	Kept      bool    // it failed, and what had come is kept for the next try
	HostDrops int     // packets that reached this machine and were dropped in it
}
