//go:build !linux || cfdp_plain

package udp

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This is the portable path. The build tag cfdp_plain selects it on Linux too, so that it can be tested there.

// defaultRoom is a careful guess at a socket buffer whose size was not set.
const defaultRoom = 64 << 10

type batching struct {
	buf  []byte
	room int
}

func (c *Conn) prepare(o Options) error {
	c.buf, c.room = make([]byte, maxDatagram), defaultRoom
	// Some systems refuse a size that is too large instead of cutting it down.
	for size := o.ReadBuffer; size > defaultRoom; size /= 2 {
		if c.socket.SetReadBuffer(size) == nil {
			c.room = size / 2
			break
		}
	}
	if o.WriteBuffer > 0 {
		_ = c.socket.SetWriteBuffer(o.WriteBuffer) // the default will do
	}
	return nil
}

// Room is about how many bytes of full packets the socket can queue.
func (c *Conn) Room() int {
	return c.room
}

// Drops is how many packets the system has dropped for want of room. Here that is not known.
func (c *Conn) Drops() uint32 {
	return 0
}

// Read waits for packets, and reports whether more may be waiting.
func (c *Conn) Read() (packets []Packet, more bool, err error) {
	n, from, err := c.socket.ReadFromUDPAddrPort(c.buf)
	if errors.Is(err, net.ErrClosed) {
		return nil, false, err
	}
	if err != nil {
		// Windows reports here the ICMP errors that earlier writes drew. The socket is still good.
		time.Sleep(time.Millisecond)
		return nil, true, nil
	}
	from = netip.AddrPortFrom(from.Addr().Unmap(), from.Port())
	c.packets = append(c.packets[:0], Packet{Data: c.buf[:n], From: from, Arrival: loop.Now()})
	return c.packets, true, nil
}

func (c *Conn) write(batch *wire.Batch, to Destination) error {
	for i := range batch.Ends {
		if _, err := c.socket.WriteToUDPAddrPort(batch.Packet(i), to.Address); err != nil {
			return err
		}
	}
	return nil
}

func (c *Conn) rawConn() (syscall.RawConn, error) {
	return c.socket.SyscallConn()
}

// Close closes the socket, and ends a read or write that is waiting.
func (c *Conn) Close() error {
	c.joins.close()
	return c.socket.Close()
}

func (c *Conn) leaveBy(i *Interface) error {
	return c.ip.SetMulticastInterface(&i.Interface)
}
