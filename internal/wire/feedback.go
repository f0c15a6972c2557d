package wire

import (
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
)

// This file has the messages about what a receiver holds, and the answers to them.

// ReceiverID is random, and lasts as long as the receiving process. That of an Identity outlasts it.
type ReceiverID uint64

// Tag is the part of the ID by which a Poll names or invites a receiver.
func (id ReceiverID) Tag() uint32 {
	return uint32(id >> 32)
}

// Identity tells a sender which receiver a process is. A push counts each once.
type Identity struct {
	ID     ReceiverID    // follows from the machine and the destination, so it outlasts the process; 0 is none
	Uptime time.Duration // of the process
}

// Want asks for the rest of one stripe. Any Need fresh parity rows will do, and so will the Blocks.
type Want struct {
	Stripe uint32
	Need   int
	Blocks blockmap.Bitmap
	Packed bool // the stripe is held in that shape
}

// packedMark stands for Packed among a want's blocks, where one set must say both. No block has that number.
const packedMark = MaxSymbols - 1

// Marked returns the blocks, with one more if the want is Packed.
func (w Want) Marked() blockmap.Bitmap {
	if w.Packed {
		w.Blocks.Add(packedMark)
	}
	return w.Blocks
}

// Unmarked is the want whose Marked blocks are given.
func Unmarked(stripe uint32, need int, marked blockmap.Bitmap) Want {
	w := Want{Stripe: stripe, Blocks: marked, Packed: marked.Has(packedMark)}
	w.Blocks.Remove(packedMark)
	w.Need = min(need, w.Blocks.Len())
	return w
}

// Merge returns the want that serves both. Where their shapes differ, the packed one is served first.
func (w Want) Merge(o Want) Want {
	return Want{
		Stripe: o.Stripe, Need: max(w.Need, o.Need), Blocks: w.Blocks.Union(o.Blocks), Packed: w.Packed || o.Packed,
	}
}

// Bytes is the most that the want adds to a Report.
func (w Want) Bytes() int {
	bytes := 5 + min(w.Marked().Len(), w.Marked().Max()/8+1)
	if w.Need < w.Blocks.Len() {
		bytes++
	}
	return bytes
}

// Report is a receiver's PARREQ, with what it measured.
type Report struct {
	Ticket    uint32
	Receiver  ReceiverID // 0 where a concentrator has merged the requests of many
	Polled    bool       // Poll is the number of a poll that was heard
	Prompt    bool       // sent on reading that poll, so that Delay, Arrival and Packets are a measurement
	Called    bool       // the poll named or invited the receiver
	Poll      uint32
	Delay     time.Duration // from the poll's arrival to this report
	Arrival   uint32        // the receiver's clock at the poll's arrival, in microseconds
	Packets   uint32        // Blocks that arrived under this ticket before the poll
	Room      uint32        // bytes that the receiver can take in without dropping any
	Held      uint32        // chunks that it has
	HostDrops uint32        // packets that reached its machine and were dropped there
	Loss      Fraction      // recent loss, from any cause
	Surveying bool          // it is scanning an older version, so whole passes may be wasted on it
	Steerable bool          // it follows a Steer
	Layered   bool          // it knows bands, and Packets counts LayerRows too
	Floor     uint32        // of a stream: the first chunk that it may still need
	Prints    []blockmap.Range
	Direct    Direct
	Digests   blockmap.Range
	Runs      []blockmap.Range // stripes wanted whole
	Wants     []Want
}

// MaxSpacing is the most that a Poll's spacing is taken to be.
const MaxSpacing = 250 * time.Millisecond

// RequestSpread is the longest that a receiver leaves between its requests, on a way back that has that spacing.
// Each wait is a random part of it, so that a group whose every receiver is in need just fills the way back.
func RequestSpread(audience int, spacing time.Duration) time.Duration {
	return min(2*time.Duration(audience)*spacing, 30*time.Second)
}

// Direct is a receiver's wish to be sent to by unicast.
type Direct struct {
	Wanted   bool
	Cookie   uint64 // from the sender; without it the wish only draws one
	MaxPiece int    // the most bytes of a block to send in one packet; 0 is all
}

// Cookie shows, when it comes back, that a receiver is at the address that it sends from.
type Cookie struct {
	Ticket uint32
	Value  uint64
}

// Outcome is how a transfer ended at one receiver.
type Outcome uint8

// Outcomes. Any that a sender does not know counts as Failed.
const (
	Delivered Outcome = iota
	Failed
	Skipped
)

// Receipt tells the sender how a transfer ended.
type Receipt struct {
	Ticket   uint32
	Receiver ReceiverID
	Outcome  Outcome
	Host     string
	Detail   string
	Identity Identity
}

// Ack tells receivers that they need not repeat their Receipts.
type Ack struct {
	Ticket    uint32
	Receivers []ReceiverID
}

// Relayed is a report, a receipt or a presence, with the address that it first came from.
type Relayed struct {
	From    netip.Addr
	Message Message
}

// Bundle is what a concentrator sends upstream.
type Bundle struct {
	Items []Relayed
}

func (*Report) message()  {}
func (*Receipt) message() {}
func (*Ack) message()     {}
func (*Bundle) message()  {}
func (*Cookie) message()  {}

// Start asks the sender of a push that waits for the word to begin it.
type Start struct {
	Ticket uint32
}

func (*Start) message() {}
