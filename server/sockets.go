package server

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/udp"
)

const (
	// writeBuffer is small enough that a full interface blocks the sender before its queue drops packets.
	writeBuffer = 1 << 20
	readBuffer  = 4 << 20

	// scanGap is how often new interfaces are looked for.
	scanGap = time.Second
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
}

func openSockets(c *Config, network udp.Network, e *engine) (*sockets, error) {
	s := &sockets{byPort: map[uint16]*udp.Conn{}, closed: make(chan struct{})}
	s.close = sync.OnceFunc(s.closeAll)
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
		Address: udp.Any(network.Data.Addr(), f.port), Offload: !c.NoOffload,
		ReadBuffer: readBuffer, WriteBuffer: writeBuffer, TTL: c.TTL, DSCP: c.DSCP, WantInterface: true, ThenShare: !traits.Basic,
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
	options.Address, options.Group, options.ThenShare = udp.Any(options.Group, 0), netip.Addr{}, false
	conn, err := s.add(options)
	if err == nil {
		c.Logger.Info("another server has the control port, so this one answers from its own", "port", conn.Port())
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

// tendInterfaces takes up interfaces that become usable after the start, and keeps the server in its group.
func (s *Server) tendInterfaces() {
	known := slices.Clone(s.network.Interfaces)
	scan, rejoin := time.NewTicker(scanGap), time.NewTicker(rejoinGap)
	defer scan.Stop()
	defer rejoin.Stop()
	for {
		select {
		case <-s.sockets.closed:
			return
		case <-rejoin.C:
			s.sockets.join(known)
		case <-scan.C:
			for _, i := range s.network.Newcomers(known) {
				known = append(known, i)
				s.takeUp(i)
			}
		}
	}
}

func (s *Server) takeUp(i *udp.Interface) {
	s.mu.Lock()
	for _, f := range s.engine.formats {
		f.addLane(&s.config, s.network, i)
	}
	s.engine.announceOnNewLane(time.Now())
	s.mu.Unlock()
	s.sockets.join([]*udp.Interface{i})
	s.wake.Ring()
	s.config.Logger.Info("an interface has come up, and is used too", "interface", i.String())
}

// announceOnNewLane offers the pushes that are under way on the last lane too. Its receivers ask for what they lack.
func (e *engine) announceOnNewLane(now time.Time) {
	for _, j := range e.jobs {
		if j.push != nil && !j.file.Ticket().OneWay && !j.format.codec.Traits().Basic {
			options := j.push.options
			j.addRoute(now, j.format.lanes[len(j.format.lanes)-1], broadcast.Options{
				Passes: 1, Resume: true, Priority: options.Priority, Audience: options.Expect,
			})
		}
	}
}
