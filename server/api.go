// Package server sends files. A Server hands out tickets for what is under a folder, pushes files to whoever
// listens, or both. It needs cgo, for SQLite.
package server

import (
	"errors"
	"log/slog"
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/sender"
)

// Reasons why a push fails, to be told apart with errors.Is.
var (
	ErrNobodyAnswered = sender.ErrNobodyAnswered
	ErrIncomplete     = sender.ErrIncomplete
	ErrCancelled      = sender.ErrCancelled
	ErrClosed         = errors.New("the sender was stopped")
)

// Config sets a server up. The zero value works on most networks, and offers nothing until something is pushed.
type Config struct {
	Dir string // the folder whose files clients may ask for

	Interface string     // names or addresses, with commas between; empty is every one that can multicast
	Group     netip.Addr // where the data goes, default 239.255.12.35; it may be one machine's address
	Announce  netip.Addr // if valid, every push is announced there too and by broadcast, even a one-way push
	Port      uint16     // the control port, default 6120
	DataPort  uint16     // default 6121
	TTL       int        // default 1
	DSCP      int        // the class that packets are marked with, 0 to 63
	NoOffload bool       // do not use segmentation offload

	// Wires are the formats to speak: "native", which is the default, "rfc1235" and "cftp". A folder can be served
	// on the first two together. Pushes use the first that is listed.
	Wires []string
	// PacketDelay is the least time between packets, and RoundWait how long a CFTP source waits for requests
	// after each round, by default 750 ms.
	PacketDelay, RoundWait time.Duration

	NoCompression bool           // never send chunks compressed
	Broadcast     bool           // send to each subnet's broadcast address, and not to the group
	Allow         []netip.Prefix // if any are given, packets from elsewhere are ignored
	// Key is the text of a shared key, with which every packet is encrypted. Sign is the text of a signing key,
	// whose public key receivers may trust. 'cfdpsrv keygen' makes both. They need the native wire.
	Key, Sign string

	// Private names files that are never sent, such as those that the keys came from. The state file, the page's TLS
	// key and any file that holds one of these keys are kept back in any case.
	Private []string

	// Rate is a ceiling for each interface, in bits a second with every header down to Ethernet's.
	// With 0 the rate is found from the receivers' reports, and is 20 Mbit/s while there are none.
	Rate      int64
	BlockSize int    // default 1408, or less on an interface that cannot carry that
	State     string // the SQLite file; default cfdp/state.db in the user's state folder

	// Queue, if set, has the server take up the jobs in the state file, and take new ones on a Unix socket.
	Queue *QueueConfig
	// HTTP, if set, serves the web page, the API and metrics.
	HTTP *HTTPConfig
	// CCSDS, if set, has its transactions shown in those as well. The server does not close it.
	CCSDS *ccsds.Entity
	// Retain is how long history is kept. The state file remembers it; the default is the last one set, or 90 days.
	Retain time.Duration

	Logger *slog.Logger // nil logs nothing
	// OnReceipt is told of each receipt, once it is stored. Calls come one at a time, and sending goes on meanwhile.
	OnReceipt func(Receipt)
}

// PushOptions says how a file is pushed. With the zero value, the push ends when all who answered are done.
type PushOptions struct {
	Name    string        // what receivers call the file; default the last part of its path
	Expect  int           // serve latecomers until this many have confirmed. All who begin must confirm too
	Gather  time.Duration // delay the start until Expect receivers are present, or this long
	Timeout time.Duration // fail if not done by then
	Held    bool          // announce it, but delay the start until Push.Start is called or a receiver asks for it

	Priority int               // a higher one overtakes a lower, and equals go in order
	Meta     map[string]string // travels in the ticket, for listeners to choose by
	To       []string          // host names or addresses of the only machines that should take it
	// Carousel sends the file again whenever nothing else is being pushed, taking turns with other such files,
	// until it is cancelled or has made Repeat turns. A file that is replaced is picked up.
	Carousel bool

	// Spool is for PushStream: the bytes to keep for repairs and latecomers. The default is 1 GiB, or half of the free
	// space in the temporary folder if that is less.
	Spool int64
	// InOrder is for a one-way PushStream. It is sent as it comes, so neither end needs room for all of it. Its parity
	// is then spread over 8 MiB at a time, so it survives only short outages, and it is not compressed.
	InOrder bool

	// Loss, in place of Parity, has a one-way push choose the parity that gets 99.99% of receivers the file
	// when each loses that share of packets, and with Repeat one whole pass.
	Loss   float64
	OneWay bool    // expect no answers: send the passes and end
	Parity float64 // parity to send with each pass, as a share of the file: 0.2 is 20%
	Repeat int     // whole passes to make; default 1

	// Outage, beside Loss, has the parity cover one outage of that length too. A short file is spread over three times
	// as long, and is interleaved.
	Outage time.Duration
	// Interleave spreads a short one-way push over up to two seconds, among others that have it. A burst of loss then
	// takes only a little of each, but a listener that takes one push at a time cannot follow.
	Interleave bool
}

// Outcome is how far a receiver got.
type Outcome string

// The outcomes. Later releases may add more.
const (
	Delivered Outcome = "delivered" // it has the file, verified
	Skipped   Outcome = "skipped"   // it kept a file that it had under that name
	Failed    Outcome = "failed"
	Refused   Outcome = "refused"   // it would not begin, as for want of a signature
	Cancelled Outcome = "cancelled" // it was still receiving when the sender ended the push
	Silent    Outcome = "silent"    // it began, and was then no longer heard
	Absent    Outcome = "absent"    // it was named as a recipient, and never heard
)

// Receipt is how a file's transfer ended at one receiver. Host and Detail are the receiver's own words.
type Receipt struct {
	Ticket  uint32
	Name    string
	Host    string
	Address netip.Addr
	Outcome Outcome
	Detail  string
	At      time.Time
}

// Status is the state of one transfer.
type Status struct {
	Ticket   uint32
	Name     string
	Size     int64         // -1 for a stream that has not ended
	Elapsed  time.Duration // since its turn came
	Priority int
	Pushed   bool
	Started  bool // it has had its turn
	Held     bool // it is announced, and waits for its receivers or for Push.Start
	Active   bool // it has started, and is not waiting for somebody to ask

	Passed     int64 // bytes of the file sent whole, over all passes
	Sent       int64 // bytes on the wire, with every header
	SentRepair int64 // the part of Sent that was parity or single blocks

	Receiving int // receivers that were heard and have not ended
	Delivered int
	Failed    int
}

// Result is the account of a push that has ended.
type Result struct {
	Status
	Receipts []Receipt
}
