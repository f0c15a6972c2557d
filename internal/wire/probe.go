package wire

import "net/netip"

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

func (*Probe) message() {}
