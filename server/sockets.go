package server

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/coherentcast/cfdp/internal/udp"
)

const (
	// writeBuffer is small enough that a full interface blocks the sender before its queue drops packets.
	writeBuffer = 1 << 20
	readBuffer  = 4 << 20
)

// sockets is a server's way to the network. Receivers answer to wherever its packets come from. That is the control
// port if the server can have it, so that one firewall rule is enough. A further server on the machine
// takes any port, and shares the control port only to hear clients that search by multicast.
type sockets struct {
	byPort map[uint16]*udp.Conn // that packets leave from
	conns  []*udp.Conn
	tcp    net.Listener // for CFTP
}

func openSockets(c *Config, network udp.Network, e *engine) (*sockets, error) {
	s := &sockets{byPort: map[uint16]*udp.Conn{}}
	for _, f := range e.formats {
		if err := s.open(c, network, f); err != nil {
			s.close()
			if errors.Is(err, udp.ErrPortInUse) {
				err = fmt.Errorf("%w; stop the program that has it, or give both ends another --port", err)
			}
			return nil, err
		}
	}
	return s, nil
}

func (s *sockets) add(options udp.Options) (*udp.Conn, error) {
	conn, err := udp.Open(options)
	if err == nil {
		s.conns = append(s.conns, conn)
	}
	return conn, err
}

func (s *sockets) open(c *Config, network udp.Network, f *format) error {
	if s.byPort[f.port] != nil {
		return nil
	}
	traits := f.codec.Traits()
	options := udp.Options{
		Address: netip.AddrPortFrom(netip.IPv4Unspecified(), f.port), Offload: !c.NoOffload,
		ReadBuffer: readBuffer, WriteBuffer: writeBuffer, TTL: c.TTL, WantInterface: true, ThenShare: !traits.Basic,
	}
	if !traits.Basic {
		options.Group, options.Interfaces = network.Control.Addr(), network.Interfaces
	}
	conn, err := s.add(options)
	// The basic wires' clients know only the one port.
	if errors.Is(err, udp.ErrPortInUse) && len(c.Wires) <= 1 && !traits.Basic {
		conn, err = s.openBeside(c, options, network)
	}
	if err != nil {
		return err
	}
	f.port = conn.Port()
	s.byPort[f.port] = conn
	if traits.Rounds {
		s.tcp, err = listenTCP(f.port)
	}
	return err
}

func (s *sockets) openBeside(c *Config, options udp.Options, network udp.Network) (*udp.Conn, error) {
	// This fails unless the port's holder shares it, as our servers do.
	if _, err := s.add(udp.Options{
		Address: network.Control, Shared: true, WantInterface: true, Group: options.Group, Interfaces: options.Interfaces,
	}); err != nil {
		return nil, err
	}
	options.Address, options.Group, options.ThenShare = netip.AddrPort{}, netip.Addr{}, false
	conn, err := s.add(options)
	if err == nil {
		c.Logger.Info("another server has the control port, so this one answers from its own", "port", conn.Port())
	}
	return conn, err
}

func (s *sockets) close() {
	for _, conn := range s.conns {
		conn.Close()
	}
	if s.tcp != nil {
		s.tcp.Close()
	}
}
