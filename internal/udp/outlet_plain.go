//go:build !linux || cfdp_plain

package udp

import (
	"errors"

	"github.com/coherentcast/cfdp/internal/wire"
)

// OpenOutlet would return a further socket that writes from the same port. Here that would take the port's packets.
func (*Conn) OpenOutlet(Options, *Interface) (*Conn, error) {
	return nil, errors.ErrUnsupported
}

// TryWrite is Write here, and so deals with all of the packets.
func (c *Conn) TryWrite(batch *wire.Batch, to Destination) (int, error) {
	return len(batch.Ends), c.Write(batch, to)
}
