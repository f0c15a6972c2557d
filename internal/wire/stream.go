package wire

import (
	"time"

	"github.com/coherentcast/cfdp/blockmap"
)

// This file has the messages of a sender's stream: blocks, hashes and polls.

// Hash is a BLAKE3 hash.
type Hash [32]byte

// Block carries one block or one parity row of a stripe.
type Block struct {
	Ticket uint32
	Stripe uint32
	Blocks int  // how many blocks the stripe has; 0 on a classic wire, which does not say
	Symbol int  // a block's index, or from Blocks upwards a parity row
	Packed bool // the stripe carries its chunk compressed, in fewer blocks
	Last   bool // of a round, on wires that have rounds
	Data   []byte
}

// Piece is a part of a Block, for a path that cannot carry it whole.
type Piece struct {
	Block              // with Data holding the part
	Offset, Length int // of the part in the block, and of the block
}

// Zeros says that some chunks hold only zeros, in place of sending them.
type Zeros struct {
	Ticket uint32
	Runs   []blockmap.Range
}

// Prints carries a checksum for each block of one plain stripe.
type Prints struct {
	Ticket uint32
	Stripe uint32
	Prints []uint32
}

// Digests carries the hashes of consecutive chunks.
type Digests struct {
	Ticket  uint32
	First   uint32
	Hashes  []Hash
	Serial  Serial // of the ticket, where the packet is signed
	Trusted bool
}

// Poll marks a point in the sender's stream, and says who should report on what they hold at that point.
type Poll struct {
	Ticket    uint32
	Number    uint32
	Packets   uint32        // Blocks sent under this ticket so far
	RoundTrip time.Duration // 0 until measured
	Interval  time.Duration // about how long until the next poll
	Invite    uint32        // receivers whose tag is at most this should show themselves
	Current   uint32        // the stripe that is being sent, or NoStripe
	Audience  int           // about how many receivers there are
	LossLimit Fraction      // receivers that lose more must hold their requests back
	Held      bool          // the transfer is paused
	Direct    bool          // this is the stream to one receiver
	Crowded   bool          // more is planned than Planned lists
	Pilots    []uint32      // tags of the receivers that answer every poll
	Planned   []blockmap.Range
	Extent    uint32        // of an open stream: how many chunks it has so far
	Spacing   time.Duration // that each packet of feedback takes on a thin way back, or 0
	// Open is the stripes that are being sent side by side. Like Current, they need not be asked for yet.
	Open      []blockmap.Range
	Bands     []Band // oldest first
	LayerRows uint32 // sent under this ticket so far
}

// Symbols is how many blocks, parity rows and layer rows have been sent so far.
func (p *Poll) Symbols() uint32 {
	return p.Packets + p.LayerRows
}

func (*Block) message()   {}
func (*Digests) message() {}
func (*Poll) message()    {}
func (*Zeros) message()   {}
func (*Prints) message()  {}
