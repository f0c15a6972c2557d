package server

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/udp"
)

const (
	// writeBuffer is small enough that a full interface stops its lanes before its queue drops packets.
	writeBuffer = 1 << 20
	readBuffer  = 4 << 20

	// rejoinGap is well within the 260 seconds after which a switch with no querier forgets a member.
	rejoinGap = time.Minute
)

// sockets is a server's way to the network. Receivers answer to wherever its packets come from. That is the control
// port if the server can have it, so that one firewall rule is enough. A further server on the machine
// takes any port, and shares the control port only to hear clients that search by multicast.
type sockets struct {
	byPort map[uint16]*udp.Conn // that packets leave from
	conns  []*udp.Conn
	tcp    net.Listener // for CFTP
	closed chan struct{}
	close  func()

	options udp.Options // for writing
	logger  *slog.Logger
}

// openSockets sets each wire's port to the one that it got.
func openSockets(c *Config, network udp.Network, wires []sender.Wire) (*sockets, error) {
	s := &sockets{byPort: map[uint16]*udp.Conn{}, closed: make(chan struct{}), logger: c.Logger}
	s.close = sync.OnceFunc(s.closeAll)
	for i := range wires {
		if err := s.open(c, network, &wires[i]); err != nil {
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

func (s *sockets) open(c *Config, network udp.Network, w *sender.Wire) error {
	if s.byPort[w.Port] != nil {
		return nil
	}
	// Clients that cannot search for servers know only the one port.
	searched := w.Cut.Wire.HasDiscovery()
	options := udp.Options{
		Address: udp.Any(network.Data.Addr(), w.Port), Offload: !c.NoOffload, TTL: c.TTL, DSCP: c.DSCP,
		ReadBuffer: readBuffer, WriteBuffer: writeBuffer, WantInterface: true, ThenShare: searched,
	}
	s.options = options
	if searched {
		options.Group, options.Interfaces = network.Control.Addr(), network.Interfaces
	}
	conn, err := s.add(options)
	if errors.Is(err, udp.ErrPortInUse) && len(c.Wires) <= 1 && searched {
		conn, err = s.openBeside(options, network)
	}
	if err != nil {
		return err
	}
	w.Port = conn.Port()
	s.byPort[w.Port] = conn
	if w.Cut.Wire.OverTCP() {
		s.tcp, err = listenTCP(w.Port)
	}
	return err
}

func (s *sockets) openBeside(options udp.Options, network udp.Network) (*udp.Conn, error) {
	// This fails unless the port's holder shares it, as our servers do.
	if _, err := s.add(udp.Options{
		Address: network.Control, Shared: true, WantInterface: true, Group: options.Group,
		Interfaces: options.Interfaces,
	}); err != nil {
		return nil, err
	}
	options.Address, options.Group, options.ThenShare = udp.Any(options.Group, 0), netip.Addr{}, false
	conn, err := s.add(options)
	if err == nil {
		s.logger.Info("another server on this machine has the usual UDP port, so this one answers from another", "port",
			conn.Port())
	}
	return conn, err
}

func (s *sockets) closeAll() {
	close(s.closed)
	for _, conn := range s.conns {
		conn.Close()
	}
	if s.tcp != nil {
		s.tcp.Close()
	}
}

func (s *sockets) join(interfaces []*udp.Interface) {
	for _, conn := range s.conns {
		_ = conn.Join(interfaces) // it is tried again, and searches come by broadcast too
	}
}

func (s *sockets) isClosed() bool {
	select {
	case <-s.closed:
		return true
	default:
		return false
	}
}

// readAll hands take a socket's packets, and returns the error that ends that.
func readAll(conn *udp.Conn, take func([]udp.Packet)) error {
	for {
		packets, _, err := conn.Read()
		if err != nil {
			return fmt.Errorf("reading from the network: %w", err)
		}
		take(packets)
	}
}
