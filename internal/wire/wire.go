// Package wire defines the messages that senders and receivers exchange, apart from how any format encodes them.
// docs/spec/native.md gives their meaning in full.
package wire

import (
	"errors"
	"net/netip"
)

// Where the protocol lives unless told otherwise.
const (
	DefaultControlPort = 6120
	DefaultDataPort    = 6121
)

// DefaultGroup is the multicast group for data and for finding servers.
var DefaultGroup = netip.AddrFrom4([4]byte{239, 255, 12, 35})

// Reasons why a Codec refuses a packet.
var (
	ErrForeign   = errors.New("not a packet of this wire format")
	ErrChecksum  = errors.New("wrong checksum")
	ErrMalformed = errors.New("malformed packet")

	ErrWrongKey  = errors.New("it encrypts with a different key; give both ends the same --key-file")
	ErrNeedsKey  = errors.New("it encrypts its packets; give the same key here with --key-file")
	ErrNotSealed = errors.New("it does not encrypt; give it the same --key-file, or leave that out here")
)

// KeysDisagree reports whether a packet was unreadable only because the two ends' shared keys differ.
func KeysDisagree(err error) bool {
	return errors.Is(err, ErrWrongKey) || errors.Is(err, ErrNeedsKey) || errors.Is(err, ErrNotSealed)
}

// Message is a pointer to one of this package's message types.
type Message interface {
	message()
}

// Codec is one wire format. It is not safe for concurrent use.
type Codec interface {
	Traits() Traits
	// Append adds the packet for m to dst, or nothing if the format has no such message.
	Append(dst []byte, m Message) []byte
	// Decode parses a packet. The message may point into the packet and into the codec,
	// and is valid until the next call.
	Decode(packet []byte) (Message, error)
}
