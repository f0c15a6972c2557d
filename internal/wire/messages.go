package wire

import (
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
)

// Limits that keep every message inside one unfragmented packet.
const (
	MaxName    = 512
	MaxText    = 255 // a host name or a reason
	MaxControl = 1200
	MaxDigests = 32
	MaxPilots  = 16
	MaxPlanned = 8
	MaxAcked   = 128
	MaxRuns    = 64
	// MaxListBytes is the room in a Report for its Runs and Wants, and in a Listing for its Entries.
	MaxListBytes = 1100
	RunBytes     = 8
	MaxWantBytes = 6 + MaxSymbols/8
)

// Hash is a BLAKE3 hash.
type Hash [32]byte

// Serial names one version of one file, with enough bits that two never meet.
type Serial [16]byte

// ReceiverID is random, and lasts as long as the receiving process.
type ReceiverID uint64

// Tag is the part of the ID by which a Poll names or invites a receiver.
func (id ReceiverID) Tag() uint32 {
	return uint32(id >> 32)
}

// Block carries one block or one parity row of a stripe.
type Block struct {
	Ticket uint32
	Stripe uint32
	Blocks int  // how many blocks the stripe has; 0 on a basic wire, which does not say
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
	Head  int64 // octets at the start of a folder that list what is in it
	Holes int64 // about how many octets of the content are holes

	Carousel   bool // it comes round again, and a later version takes its place
	Meta       map[string]string
	Recipients []string    // as the sender's user named them
	To         []Addressee // some of the recipients, in this copy of the ticket; none means everybody

	Group   netip.Addr // that the blocks go to, unless it is the default
	Issued  time.Time  // when a signed push was made
	Trusted bool       // set by a codec: a key that it trusts has signed this

	// RFC 1235 tells clients where to send requests, and where to listen.
	Control  netip.AddrPort
	DataPort uint16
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
	Held      bool          // the sender is holding this transfer back for now
	Direct    bool          // this is the stream to one receiver
	Crowded   bool          // more is planned than Planned lists
	Pilots    []uint32      // tags of the receivers that answer every poll
	Planned   []blockmap.Range
	Extent    uint32 // of an open stream: how many chunks it has so far
}

// Fraction is a share from 0 to 1 in steps of 1/65535.
type Fraction uint16

// FractionOf returns the Fraction nearest to share.
func FractionOf(share float64) Fraction {
	return Fraction(min(max(share, 0), 1)*65535 + 0.5)
}

// Float returns the share.
func (f Fraction) Float() float64 {
	return float64(f) / 65535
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
	return Want{Stripe: o.Stripe, Need: max(w.Need, o.Need), Blocks: w.Blocks.Union(o.Blocks), Packed: w.Packed || o.Packed}
}

// Bytes is the most that the want adds to a Report.
func (w Want) Bytes() int {
	octets := 5 + min(w.Marked().Len(), w.Marked().Max()/8+1)
	if w.Need < w.Blocks.Len() {
		octets++
	}
	return octets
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
	Room      uint32        // octets that the receiver can take in without dropping any
	Held      uint32        // chunks that it has
	HostDrops uint32        // packets that reached its machine and were dropped there
	Loss      Fraction      // recent loss, from any cause
	Surveying bool          // it has an older version, so whole passes may be wasted on it
	Floor     uint32        // of a stream: the first chunk that it may still need
	Prints    []blockmap.Range
	Direct    Direct
	Digests   blockmap.Range
	Runs      []blockmap.Range // stripes wanted whole
	Wants     []Want
}

// Direct is a receiver's wish to be sent to by unicast.
type Direct struct {
	Wanted   bool
	Cookie   uint64 // from the sender; without it the wish only draws one
	MaxPiece int    // the most octets of a block to send in one packet; 0 is all
}

// Cookie shows, when it comes back, that a receiver is at the address that it sends from.
type Cookie struct {
	Ticket uint32
	Value  uint64
}

// KeyNotice answers a request that could not be read, because the two ends do not have the same key.
type KeyNotice struct {
	Sealed bool // the sender has a key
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
}

// Ack tells receivers that they need not repeat their Receipts.
type Ack struct {
	Ticket    uint32
	Receivers []ReceiverID
}

// Relayed is a report or a receipt, with the address that it first came from.
type Relayed struct {
	From    netip.Addr
	Message Message
}

// Bundle is what a concentrator sends upstream.
type Bundle struct {
	Items []Relayed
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

func (*Block) message()       {}
func (*Ticket) message()      {}
func (*Digests) message()     {}
func (*Poll) message()        {}
func (*Report) message()      {}
func (*Receipt) message()     {}
func (*Ack) message()         {}
func (*Request) message()     {}
func (*Refusal) message()     {}
func (*ListRequest) message() {}
func (*Listing) message()     {}
func (*Bundle) message()      {}
func (*Cookie) message()      {}
func (*KeyNotice) message()   {}
func (*Zeros) message()       {}
func (*Prints) message()      {}
