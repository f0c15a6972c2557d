package wire

import "time"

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

func (*RollCall) message() {}
func (*Presence) message() {}
