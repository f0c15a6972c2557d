package server

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

const (
	// defaultBlockSize is a multiple of 64, which the parity code is fastest at, and makes a stripe of 128 a whole
	// number of pages. It leaves a 1,500-octet MTU room for IPv6 and encryption, at a cost of 0.1%.
	defaultBlockSize = 1408
	// blockHeaders is what the MTU must hold besides the block.
	blockHeaders = 20 + 8 + native.BlockOverhead

	// writeBuffer is small enough that a full interface blocks the sender before its queue drops packets.
	writeBuffer = 1 << 20
	readBuffer  = 4 << 20
)

// blockSize checks or chooses a block size, so that no packet is fragmented.
func blockSize(chosen int, interfaces []*udp.Interface) (int, error) {
	size := defaultBlockSize
	if chosen != 0 {
		size = chosen
	}
	if size < wire.MinBlockSize || size > wire.MaxBlockSize {
		return 0, fmt.Errorf("a block size of %d is outside %d to %d", size, wire.MinBlockSize, wire.MaxBlockSize)
	}
	for _, i := range interfaces {
		if most := i.MTU - blockHeaders; size > most && chosen != 0 {
			return 0, fmt.Errorf("blocks of %d do not fit the MTU of %s, which is %d; use --block-size %d or less", size, i.Name, i.MTU, most)
		} else if size > most {
			size = max(most&^63, wire.MinBlockSize)
		}
	}
	return size, nil
}

// sockets is a server's way to the network. Receivers answer to wherever its packets come from. That is the control
// port if the server can have it, so that one firewall rule is enough. A further server on the machine
// takes any port, and shares the control port only to hear clients that search by multicast.
type sockets struct {
	main   *udp.Conn
	search *udp.Conn // nil unless main is on another port
}

func openSockets(c *Config, network udp.Network) (s *sockets, err error) {
	s = new(sockets)
	options := udp.Options{
		Address: netip.AddrPortFrom(netip.IPv4Unspecified(), network.Control.Port()), Offload: !c.NoOffload,
		ReadBuffer: readBuffer, WriteBuffer: writeBuffer, TTL: c.TTL, WantInterface: true, ThenShare: true,
	}
	if c.Dir != "" {
		options.Group, options.Interfaces = network.Control.Addr(), network.Interfaces
	}
	if s.main, err = udp.Open(options); errors.Is(err, udp.ErrPortInUse) {
		err = s.openBeside(c, options, network)
	}
	if errors.Is(err, udp.ErrPortInUse) {
		err = fmt.Errorf("%w; stop the program that has it, or give both ends another --port", err)
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *sockets) openBeside(c *Config, options udp.Options, network udp.Network) (err error) {
	// This fails unless the port's holder shares it, as our servers do.
	if s.search, err = udp.Open(udp.Options{
		Address: network.Control, Shared: true, WantInterface: true, Group: options.Group, Interfaces: options.Interfaces,
	}); err != nil {
		return err
	}
	options.Address, options.Group, options.ThenShare = netip.AddrPort{}, netip.Addr{}, false
	if s.main, err = udp.Open(options); err != nil {
		return err
	}
	c.Logger.Info("another server has the control port, so this one answers from its own", "port", s.main.Port())
	return nil
}

func (s *sockets) conns() (conns []*udp.Conn) {
	for _, conn := range []*udp.Conn{s.main, s.search} {
		if conn != nil {
			conns = append(conns, conn)
		}
	}
	return conns
}

func (s *sockets) close() {
	for _, conn := range s.conns() {
		conn.Close()
	}
}
