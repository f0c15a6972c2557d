package wire

import (
	"net/netip"
	"time"
)

// This file has the messages by which a file is found, offered or refused.

// Serial names one version of one file, with enough bits that two never collide.
type Serial [16]byte

// Kind is what a ticket's content is.
type Kind uint8

// The kinds. A device travels as a File.
const (
	File Kind = iota
	Folder
	Stream
)

// Ticket describes what is sent under a ticket number.
type Ticket struct {
	Number     uint32
	Answers    uint32 // the nonce of the Request that this answers, or 0
	Serial     Serial
	Layout     Layout
	Name       string
	Modified   time.Time
	Executable bool
	Push       bool // listeners should take it
	OneWay     bool // the sender hears nothing
	Sealed     bool // Root is known
	Root       Hash

	Kind  Kind
	Open  bool  // a stream that has not ended; the layout is OpenLayout
	Head  int64 // bytes at the start of a folder that list what is in it
	Holes int64 // about how many bytes of the content are holes

	Carousel   bool // it comes round again, and a later version takes its place
	Meta       map[string]string
	Recipients []string    // as the sender's user named them
	To         []Addressee // some of the recipients, in this copy of the ticket; none means everybody

	Group   netip.Addr // that the blocks go to, unless it is the default
	Issued  time.Time  // when a push was made, by its sender's clock
	Trusted bool       // set by a codec: a key that it trusts has signed this

	Age     time.Duration // of a push, as this copy leaves. Unlike Issued, it holds whatever the clocks say
	Follows uint32        // the ticket of the push before this one in its sender's order, while that is open
	CheckIn bool          // the sender wants a Presence from each receiver that begins, waits or refuses

	// Version travels only one-way. It is the same whenever this version of the file is sent with this layout, so that
	// a receiver can add one push to what another has left. Zero is unknown.
	Version uint64
	Sending Sending

	// RFC 1235 tells clients where to send requests, and where to listen.
	Control  netip.AddrPort
	DataPort uint16
}

// KeyNotice answers a request that could not be read, because the two ends do not have the same key.
type KeyNotice struct {
	Sealed bool // the sender has a key, and encrypts
}

// Request asks for the ticket of a name or, with no name, for any that is being pushed.
type Request struct {
	Nonce   uint32
	ToGroup bool // unicast answers have not arrived, so answer to the group as well
	Name    string
}

// Cause is why a sender refuses or ends a transfer.
type Cause uint8

// Causes. Any that a receiver does not know counts as Unavailable.
const (
	Unavailable Cause = iota
	NoSuchName
	NoSuchTicket
	SourceChanged
	Cancelled
	Closed
	Outrun // a stream has gone on beyond what the receiver needs
	Busy   // the answer is being worked out, so ask again
)

// Refusal answers a Request that gets no ticket, or ends a ticket.
type Refusal struct {
	Ticket  uint32
	Answers uint32
	Cause   Cause
	Trusted bool
	Detail  string
}

// ListRequest asks for the offered names that sort after After.
type ListRequest struct {
	Nonce   uint32
	ToGroup bool
	After   string
}

// Entry is one offered file.
type Entry struct {
	Name     string
	Size     int64
	Modified time.Time
}

// Bytes is the most that the entry adds to a Listing.
func (e Entry) Bytes() int {
	return 19 + len(e.Name)
}

// Listing is one page of offered files, in order of name.
type Listing struct {
	Answers uint32
	More    bool
	Entries []Entry
}

func (*Ticket) message()      {}
func (*Request) message()     {}
func (*Refusal) message()     {}
func (*ListRequest) message() {}
func (*Listing) message()     {}
func (*KeyNotice) message()   {}
