// Package client receives files: Get asks a server for one, Listen takes what is pushed, and List shows what
// servers offer. A file has its final name only once it is whole, verified and synced.
//
// The package needs no cgo.
//
// It runs the protocol logic of internal/receiver on real sockets (link.go, read.go), the real clock (session.go)
// and a real disk (places.go). That package's comment follows a block from the socket to the disk, and a request out.
package client

import (
	"log/slog"
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
)

// Errors that callers may want to tell apart, with errors.Is.
var (
	ErrNoServer   = receiver.ErrNoServer
	ErrNoSuchName = receiver.ErrNoSuchName
	ErrStalled    = receiver.ErrStalled // nothing new arrived for Config.Timeout
	ErrUntrusted  = receiver.ErrUntrusted
	ErrSkipped    = receiver.ErrSkipped // the file exists, and OnExists is Skip
)

const (
	defaultTimeout      = 30 * time.Second
	defaultQueryTimeout = 3 * time.Second
)

// Config says where to find senders and how to behave. The zero value works on most networks.
type Config struct {
	Server    string     // host or host:port to ask; empty finds servers by multicast
	Interface string     // names or addresses, with commas between; empty is every one that can multicast
	Group     netip.Addr // default 239.255.12.35
	Port      uint16     // the servers' control port, default 6120
	DataPort  uint16     // default 6121
	NoOffload bool       // do not let the kernel merge packets
	// OnePort sends from DataPort, so that a firewall need let nothing else in. Only one client on a machine can.
	OnePort bool
	// Source is the one sender to hear. A source-specific group (232/8, ff3x::) needs one, and takes Server by default.
	Source netip.Addr
	// ReadBuffer is the bytes of socket buffer to ask for, by default 4 MiB. The system may grant less.
	ReadBuffer int

	Wire string // "native", which is the default; "rfc1235" for Get; or "cftp" for Listen
	// Concentrator is a host or host:port to send requests and receipts to, for as long as it answers.
	Concentrator string
	Classic      Classic

	// Key is the text of a shared key, with which every packet is encrypted. Trust is the text of public keys, one
	// a line: only what one of them has signed is taken. 'cfdpsrv keygen' makes both. They need the native wire.
	Key, Trust string

	// Timeout is how long to go without progress, or without an answer from any server.
	// The default is 30 seconds for the one and 3 for the other.
	Timeout time.Duration
	// Name is what senders' reports call this machine. The default is its host name.
	Name string
	// SimulatedLoss is the share of arriving packets to throw away, for rehearsals.
	SimulatedLoss float64

	Logger *slog.Logger // nil logs nothing
	// OnEvent is told what happens to each file. Calls come one at a time, and reception goes on meanwhile.
	OnEvent func(Event)
}

// Classic holds the settings of the RFC 1235 and CFTP wires. Zero leaves each at its default.
type Classic struct {
	// The time-outs, numbered as each specification numbers them. RFC 1235: how long to listen before a full request,
	// the silence before a partial request, and when to repeat that; 100 ms each. CFTP: the silence before
	// a request and when to repeat it, 300 ms each; and when to give up, which is Config.Timeout.
	Timeout1, Timeout2, Timeout3 time.Duration

	Retries int  // CFTP: rounds of requests before giving up, default 50
	TCP     bool // CFTP: send requests over TCP, as is always done to a concentrator
}
