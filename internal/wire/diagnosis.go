package wire

import (
	"net/netip"
	"time"
)

// This file has the messages for diagnosing paths and machines. No block depends on them.

// RollCall asks each receiver to say how it is, once, at a random moment within Spread.
type RollCall struct {
	Spread  time.Duration
	Trusted bool
}

// Presence says how a receiver is. As the answer to a RollCall, it is about the caller's transfer that last brought
// a block. As a check-in, it is about a ticket that has CheckIn set.
type Presence struct {
	Ticket    uint32
	Receiver  ReceiverID
	Listening bool // it takes pushes
	Receiving bool // it has begun on the ticket
	Lagging   bool // it loses more than the sender's limit, and holds its requests back
	Unicast   bool
	Waiting   bool     // it is busy, and will begin on the ticket later
	Refusing  bool     // it will not begin, and Reason says why
	Share     Fraction // of the file that it has
	Loss      Fraction // recent
	Host      string
	Reason    string
	Identity  Identity
}

// checkInShare keeps a whole group to 100 check-ins a second.
const checkInShare = 10 * time.Millisecond

// CheckInSpread is the time over which a group spreads its first check-ins. They take at most a quarter of
// a way back that has that spacing.
func CheckInSpread(audience int, spacing time.Duration) time.Duration {
	return min(time.Duration(audience)*max(checkInShare, 4*spacing), time.Hour)
}

// CheckInGap is the time between a receiver's later check-ins.
func CheckInGap(audience int, spacing time.Duration) time.Duration {
	return max(CheckInSpread(audience, spacing), 3*time.Second)
}

// Probe tests the path to a sender, which returns it as an answer that is no longer than the question.
type Probe struct {
	Answer  bool
	ToGroup bool // the answer goes where blocks go, and not to the asker
	Nonce   uint32
	Number  uint16 // the asker's own
	Padding int    // bytes that only make the packet longer

	// These are set in an answer.
	BlockSize int
	Data      netip.AddrPort // where blocks go
}

func (*RollCall) message() {}
func (*Presence) message() {}
func (*Probe) message()    {}
