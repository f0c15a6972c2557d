// Package udp is the one seam to the network. Reads and writes are batch-shaped everywhere. On Linux they use
// recvmmsg and sendmmsg with segmentation offload; elsewhere a batch is read or written a packet at a time.
package udp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"syscall"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

// Headers is what IP and UDP add to a packet for an address, and so what an MTU must hold besides.
func Headers(to netip.Addr) int {
	if to.Is6() {
		return 40 + 8
	}
	return 20 + 8
}

// Overhead is Headers with Ethernet's, which is what a rate counts.
func Overhead(to netip.Addr) int {
	return 14 + Headers(to)
}

// Any is a port on every local address of a peer's IP version.
func Any(peer netip.Addr, port uint16) netip.AddrPort {
	if peer.Is6() {
		return netip.AddrPortFrom(netip.IPv6Unspecified(), port)
	}
	return netip.AddrPortFrom(netip.IPv4Unspecified(), port)
}

// maxDatagram is room for any packet, or any run of packets that the kernel has merged.
const maxDatagram = 65536

// ErrPortInUse says that another socket has the port to itself.
var ErrPortInUse = errors.New("the port is in use")

var errOtherVersion = errors.New("the address and the socket are of different IP versions")

// Options says how to open a socket.
type Options struct {
	Address   netip.AddrPort // to bind; the zero value is any IPv4 address and any port
	Shared    bool           // other sockets may have the same port
	ThenShare bool           // the port must be free, but later sockets that are Shared may have it too

	Group      netip.Addr // to join, if valid
	Source     netip.Addr // the one sender to join it for, if valid
	Interfaces []*Interface

	Offload       bool // use segmentation offload where there is any
	ReadBuffer    int  // bytes to ask for; 0 is the system's default
	WriteBuffer   int
	TTL           int // for multicast; 0 is 1
	DSCP          int
	WantInterface bool // fill in Packet.Interface, To and Multicast
	// Stream is for a socket that only reads or only writes, and does so a lot. Packets that leave, or that arrive
	// while nobody is in Read, then wake no thread.
	Stream bool
}

// Packet is one packet that was read. Its data holds until the next read.
type Packet struct {
	Data      []byte
	From      netip.AddrPort
	Interface int       // the index of the one it came in on, or 0 if not known
	Arrival   time.Time // when the kernel got it, where that is known

	To        netip.Addr // our own address that it was sent to; invalid for a group or a broadcast, or if not known
	Multicast bool
}

// Destination is where packets go. For a group, it names the interface too.
type Destination struct {
	Address   netip.AddrPort
	Interface *Interface
	Source    netip.Addr // our address to send from; the system chooses if this is invalid, or no longer ours

	via int // the index of the card to leave by, whatever the routes say; only Linux heeds it
}

// Conn is a UDP socket. One goroutine may read while one other writes.
type Conn struct {
	socket        *net.UDPConn
	ip            ipOptions
	ipv6          bool
	group, source netip.Addr
	joins         joins
	outgoing      *Interface // the interface that multicast leaves by
	port          uint16
	packets       []Packet
	batching
}

// Open opens a socket.
func Open(o Options) (*Conn, error) {
	socket, err := listen(o)
	if isAddressInUse(err) {
		return nil, fmt.Errorf("UDP port %d: %w", o.Address.Port(), ErrPortInUse)
	}
	if errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("UDP port %d needs root or CAP_NET_BIND_SERVICE; or give both ends a --port above 1023",
			o.Address.Port())
	}
	if err != nil {
		return nil, fmt.Errorf("opening UDP port %d: %w", o.Address.Port(), err)
	}
	c := &Conn{socket: socket, port: socket.LocalAddr().(*net.UDPAddr).AddrPort().Port(), group: o.Group,
		source: o.Source}
	c.ipv6 = o.Address.Addr().Is6()
	c.ip = newIPOptions(socket, c.ipv6)
	if err := c.setUp(o); err != nil {
		c.joins.close()
		socket.Close()
		return nil, fmt.Errorf("setting up UDP port %d: %w", o.Address.Port(), err)
	}
	return c, nil
}

func (c *Conn) setUp(o Options) error {
	raw, err := c.socket.SyscallConn()
	if err == nil && o.ThenShare {
		err = share(raw)
	}
	if err == nil && o.Group.IsValid() {
		err = c.Join(o.Interfaces)
	}
	if err == nil && o.DSCP != 0 {
		err = c.ip.SetTOS(o.DSCP << 2)
	}
	if err != nil {
		return err
	}
	// Loopback is how receivers on the sender's own machine get the data.
	return errors.Join(c.ip.SetMulticastTTL(max(o.TTL, 1)), c.ip.SetMulticastLoopback(true), c.prepare(o))
}

func listenWildcard(o Options) (*net.UDPConn, error) {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		if o.Shared {
			return share(raw)
		}
		return nil
	}}
	address := o.Address.Addr()
	if !address.IsValid() || address.IsMulticast() {
		address = Any(address, 0).Addr()
	}
	network := "udp4"
	if address.Is6() {
		network = "udp6"
	}
	socket, err := config.ListenPacket(context.Background(), network,
		netip.AddrPortFrom(address, o.Address.Port()).String())
	if err != nil {
		return nil, err
	}
	return socket.(*net.UDPConn), nil
}

// control runs a system call on a socket's descriptor.
func control(raw syscall.RawConn, call func(fd uintptr) error) error {
	var failure error
	err := raw.Control(func(fd uintptr) { failure = call(fd) })
	return errors.Join(err, failure)
}

// Port is the port that the socket is bound to.
func (c *Conn) Port() uint16 {
	return c.port
}

// Write sends every packet of the batch to one destination.
func (c *Conn) Write(batch *wire.Batch, to Destination) error {
	if to.Address.Addr().Is6() != c.ipv6 {
		return errOtherVersion
	}
	if to.Address.Addr().IsMulticast() && to.Interface != nil && to.Interface != c.outgoing {
		if err := c.leaveBy(to.Interface); err != nil {
			return err
		}
		c.outgoing = to.Interface
	}
	return c.write(batch, to)
}
