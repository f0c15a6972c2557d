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

	"golang.org/x/net/ipv4"

	"github.com/coherentcast/cfdp/internal/wire"
)

// Overhead is what Ethernet, IPv4 and UDP add to a packet.
const Overhead = 14 + 20 + 8

// maxDatagram is room for any packet, or any run of packets that the kernel has merged.
const maxDatagram = 65536

// ErrPortInUse says that another socket has the port to itself.
var ErrPortInUse = errors.New("the port is in use")

// Options says how to open a socket.
type Options struct {
	Address   netip.AddrPort // to bind; the zero value is any address and any port
	Shared    bool           // other sockets may have the same port
	ThenShare bool           // the port must be free, but later sockets that are Shared may have it too

	Group      netip.Addr // to join, if valid
	Interfaces []*Interface

	Offload       bool // use segmentation offload where there is any
	ReadBuffer    int  // octets to ask for; 0 is the system's default
	WriteBuffer   int
	TTL           int  // for multicast; 0 is 1
	WantInterface bool // fill in Packet.Interface
	// Stream is for a socket that only reads, and reads a lot. Packets that arrive while nobody is in Read
	// then wake no thread.
	Stream bool
}

// Packet is one packet that was read. Its data holds until the next read.
type Packet struct {
	Data      []byte
	From      netip.AddrPort
	Interface int       // the index of the one it came in on, or 0 if not known
	Arrival   time.Time // when the kernel got it, where that is known
}

// Destination is where packets go. For a group, it names the interface too.
type Destination struct {
	Address   netip.AddrPort
	Interface *Interface
}

// Conn is a UDP socket. One goroutine may read while one other writes.
type Conn struct {
	socket   *net.UDPConn
	ip       *ipv4.PacketConn
	outgoing *Interface // the interface that multicast leaves by
	port     uint16
	packets  []Packet
	batching
}

// Open opens a socket.
func Open(o Options) (*Conn, error) {
	socket, err := listen(o)
	if isAddressInUse(err) {
		return nil, fmt.Errorf("UDP port %d: %w", o.Address.Port(), ErrPortInUse)
	}
	if errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("UDP port %d needs root or CAP_NET_BIND_SERVICE; or give both ends a --port above 1023", o.Address.Port())
	}
	if err != nil {
		return nil, fmt.Errorf("opening UDP port %d: %w", o.Address.Port(), err)
	}
	c := &Conn{socket: socket, ip: ipv4.NewPacketConn(socket), port: socket.LocalAddr().(*net.UDPAddr).AddrPort().Port()}
	if err := c.setUp(o); err != nil {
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
		err = c.join(o.Group, o.Interfaces)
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
		address = netip.IPv4Unspecified()
	}
	socket, err := config.ListenPacket(context.Background(), "udp4", netip.AddrPortFrom(address, o.Address.Port()).String())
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

// join joins a group on each interface that allows it. It fails only if none does.
func (c *Conn) join(group netip.Addr, interfaces []*Interface) error {
	var failures []error
	for _, i := range interfaces {
		if err := c.ip.JoinGroup(&i.Interface, &net.UDPAddr{IP: group.AsSlice()}); err != nil {
			failures = append(failures, fmt.Errorf("joining group %v on %s: %w", group, i.Name, err))
		}
	}
	if len(failures) < len(interfaces) {
		return nil
	}
	return errors.Join(failures...)
}

// Port is the port that the socket is bound to.
func (c *Conn) Port() uint16 {
	return c.port
}

// Write sends every packet of the batch to one destination.
func (c *Conn) Write(batch *wire.Batch, to Destination) error {
	if to.Address.Addr().IsMulticast() && to.Interface != c.outgoing {
		if err := c.leaveBy(to.Interface); err != nil {
			return err
		}
		c.outgoing = to.Interface
	}
	return c.write(batch, to.Address)
}
