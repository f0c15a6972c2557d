package wire

import (
	"net/netip"
	"time"
)

// This file has the messages that tell people about paths and machines. No transfer needs them.

// RollCall asks each receiver to say how it is, once, at a random moment within Spread.
type RollCall struct {
	Spread  time.Duration
	Trusted bool
}

// Presence answers a RollCall. It tells of the caller's transfer that last brought a block, if there is one.
type Presence struct {
	Ticket    uint32
	Receiver  ReceiverID
	Listening bool // it takes pushes
	Receiving bool // Ticket and what follows mean something
	Lagging   bool // it loses more than the sender's limit, and holds its requests back
	Unicast   bool
	Share     Fraction // of the file that it has
	Loss      Fraction // recent
	Host      string
}

// Probe tests the path to a sender, which returns it as an answer that is no longer than the question.
type Probe struct {
	Answer  bool
	ToGroup bool // the answer goes where blocks go, and not to the asker
	Nonce   uint32
	Number  uint16 // the asker's own
	Padding int    // octets that only make the packet longer

	// These are set in an answer.
	BlockSize int
	Data      netip.AddrPort // where blocks go
}

func (*RollCall) message() {}
func (*Presence) message() {}
func (*Probe) message()    {}
