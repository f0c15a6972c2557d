//go:build !cfdp_plain

package udp

import (
	"errors"
	"net"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

type batching struct {
	raw    syscall.RawConn
	stream *os.File // the socket, once it is out of the runtime's poller
	room   int
	reader reader
	writer writer
}

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	header unix.Msghdr
	length uint32
}

func (c *Conn) prepare(o Options) (err error) {
	c.raw, err = c.socket.SyscallConn()
	if err != nil {
		return err
	}
	if err := c.setOptions(o); err != nil || !o.Stream {
		return err
	}
	return c.leavePoller()
}

// leavePoller makes the socket a blocking one. In the runtime's poller, every packet that arrives or leaves wakes an
// idle thread, even while the reader is asleep on purpose; and waking is most of what a receiver costs.
func (c *Conn) leavePoller() error {
	err := control(c.raw, func(fd uintptr) error {
		own, err := unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0)
		if err != nil {
			return err
		}
		if err := unix.SetNonblock(own, false); err != nil {
			return errors.Join(err, unix.Close(own))
		}
		c.stream = os.NewFile(uintptr(own), "udp")
		return nil
	})
	if err != nil {
		return err
	}
	c.socket.Close()
	c.ip = newIPOptions(streamSocket{c.socket, c.stream}, c.ipv6)
	c.raw, err = c.stream.SyscallConn()
	return err
}

// streamSocket lets package x/net set options on a socket that has left the poller.
type streamSocket struct {
	*net.UDPConn
	file *os.File
}

func (s streamSocket) SyscallConn() (syscall.RawConn, error) { return s.file.SyscallConn() }

func (c *Conn) rawConn() (syscall.RawConn, error) {
	if c.stream != nil {
		return c.stream.SyscallConn()
	}
	return c.socket.SyscallConn()
}

// Close closes the socket, and ends a read or write that is waiting.
func (c *Conn) Close() error {
	c.joins.close()
	if c.stream == nil {
		return c.socket.Close()
	}
	// On a socket with no peer this reports an error, and wakes the reader all the same.
	_ = control(c.raw, func(fd uintptr) error { return unix.Shutdown(int(fd), unix.SHUT_RD) })
	return c.stream.Close()
}

func (c *Conn) setOptions(o Options) error {
	return control(c.raw, func(descriptor uintptr) error {
		fd := int(descriptor)
		// The kernel charges a full frame about 2,300 bytes of the buffer.
		c.room = setBuffer(fd, unix.SO_RCVBUF, unix.SO_RCVBUFFORCE, o.ReadBuffer) / 2
		setBuffer(fd, unix.SO_SNDBUF, unix.SO_SNDBUFFORCE, o.WriteBuffer)
		if o.Offload {
			_, unsupported := unix.GetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_SEGMENT)
			c.writer.segment = unsupported == nil
			_ = unix.SetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_GRO, 1) // without it, packets come singly
		}
		level, packetInfo, everyGroup := unix.IPPROTO_IP, unix.IP_PKTINFO, unix.IP_MULTICAST_ALL
		if c.ipv6 {
			level, packetInfo, everyGroup = unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, unix.IPV6_MULTICAST_ALL
		}
		// Otherwise the socket gets every group that any program on the machine has joined.
		// IPv6 has it since Linux 4.20. Joins that spare sockets hold need it on.
		_ = unix.SetsockoptInt(fd, level, everyGroup, boolInt(len(c.joins.spares) > 0))
		return errors.Join(
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1),
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1),
			unix.SetsockoptInt(fd, level, packetInfo, boolInt(o.WantInterface)),
		)
	})
}

func boolInt(on bool) int {
	if on {
		return 1
	}
	return 0
}

// setBuffer asks for a buffer, past the system's cap if we may, and returns the size that the socket then has.
func setBuffer(fd, option, forced, size int) int {
	if size > 0 && unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, size) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, option, size) // read back below
	}
	actual, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, option)
	return actual
}

// Room is about how many bytes of full packets the socket can queue.
func (c *Conn) Room() int {
	return c.room
}
