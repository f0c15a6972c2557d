package sender

import (
	"errors"
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

// Package server shows these types to programs, and documents them.

// Reasons why a push fails.
var (
	ErrNobodyAnswered = errors.New("nobody answered")
	ErrIncomplete     = errors.New("not every receiver has the file")
	ErrCancelled      = errors.New("the push was cancelled")
)

// Outcome is how far a receiver got. The state file stores these words.
type Outcome string

// The outcomes. The first four are the receiver's own word.
const (
	Delivered Outcome = "delivered"
	Skipped   Outcome = "skipped"
	Failed    Outcome = "failed"
	Refused   Outcome = "refused"
	Cancelled Outcome = "cancelled"
	Silent    Outcome = "silent" // also stands for a receiver that is still at work
	Absent    Outcome = "absent"
)

// confirmed reports whether the outcome is the receiver's own word.
func (o Outcome) confirmed() bool {
	return o != Silent && o != Cancelled && o != Absent
}

// Receipt is how a transfer ended at one receiver.
type Receipt struct {
	Ticket   uint32
	Name     string
	Receiver wire.ReceiverID
	Host     string
	Address  netip.Addr
	Outcome  Outcome
	Detail   string
	At       time.Time
}

// Status is the state of one transfer.
type Status struct {
	Ticket   uint32
	Name     string
	Size     int64
	Elapsed  time.Duration
	Priority int
	Pushed   bool
	Started  bool
	Held     bool
	Active   bool

	Passed     int64
	Sent       int64
	SentRepair int64

	Receiving int
	Delivered int
	Failed    int
}

// Result is the account of a push that has ended.
type Result struct {
	Status
	Receipts  []Receipt
	Suspended bool // the engine shut down, and a later process can take the push up
}
