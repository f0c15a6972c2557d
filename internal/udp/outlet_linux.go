//go:build !cfdp_plain

package udp

import (
	"errors"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/coherentcast/cfdp/internal/wire"
)

// Nothing is sent to these reserved groups, so a socket that is bound to one takes no packets from others on its port.
var (
	unusedGroup4 = netip.MustParseAddr("224.0.0.0")
	unusedGroup6 = netip.MustParseAddr("ff0e::")
)

// OpenOutlet returns a socket that only writes, from the same port and with the options that this one was given.
// It has a buffer of its own, which a slow interface can fill without stopping others.
func (c *Conn) OpenOutlet(o Options, i *Interface) (*Conn, error) {
	group := unusedGroup4
	if c.ipv6 {
		group = unusedGroup6
	}
	var outlet *Conn
	err := control(c.raw, func(descriptor uintptr) error {
		fd := int(descriptor)
		shared, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR)
		if err != nil {
			return err
		}
		// A port that is ours alone is shared only for this moment.
		defer func() { _ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, shared) }()
		err = shareDescriptor(descriptor)
		if err == nil {
			outlet, err = Open(Options{
				Address: netip.AddrPortFrom(group, c.port), Interfaces: []*Interface{i},
				Offload: o.Offload, WriteBuffer: o.WriteBuffer, TTL: o.TTL, DSCP: o.DSCP, Stream: true,
			})
		}
		return err
	})
	return outlet, err
}

// TryWrite is Write that does not wait for room in the socket. It returns how many packets are dealt with,
// which after an error is all of them.
func (c *Conn) TryWrite(batch *wire.Batch, to Destination) (int, error) {
	c.writer.impatient = true
	err := c.Write(batch, to)
	c.writer.impatient = false
	if errors.Is(err, unix.EAGAIN) {
		return c.writer.written, nil
	}
	return len(batch.Ends), err
}
