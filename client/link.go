package client

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
)

// readBuffer holds a few tens of milliseconds at a gigabit, which outlasts a busy machine's scheduling delays.
const readBuffer = 4 << 20

// link is a client's sockets. The data socket is shared with other clients on the machine. The control socket has
// a port of its own, so that answers come to this client.
type link struct {
	network      udp.Network    // as it was at the start
	server       netip.AddrPort // if one was named
	concentrator netip.AddrPort // likewise
	source       netip.Addr     // the one sender that is heard on the data port, if valid
	membership   *membership
	named        bool // the user chose the interfaces
	broadcast    bool // the group is not used, but each subnet's broadcast address
	silent       bool
	onePort      bool // the data socket is the control socket too

	dataOptions udp.Options
	data        *udp.Conn
	otherData   *udp.Conn  // on the port that an RFC 1235 ticket named
	control     *udp.Conn  // nil if silent
	tcp         *tcpSender // nil unless requests go over TCP

	codec    wire.Codec
	batch    wire.Batch
	searches int
	sendErr  error // the last
}

func openLink(config Config, codec wire.Codec, as role) (l *link, err error) {
	l = &link{codec: codec, broadcast: codec.Traits().Broadcasts(), silent: as == listeningSilently}
	l.named, l.onePort = config.Interface != "", config.OnePort
	err = l.locate(config, as == listening || l.silent)
	if err != nil {
		return nil, err
	}
	group := l.network.Data.Addr()
	l.dataOptions = udp.Options{
		// Any address, so that broadcasts arrive as well as the group's packets.
		Address: udp.Any(group, l.network.Data.Port()), Shared: true, WantInterface: true,
		Group: group, Source: l.source,
		Offload: !config.NoOffload, ReadBuffer: cmp.Or(config.ReadBuffer, readBuffer), Stream: true,
	}
	if l.broadcast && !config.Group.IsValid() {
		l.dataOptions.Group = netip.Addr{}
	}
	first, err := l.openStack(l.network)
	if err != nil {
		return nil, err
	}
	l.data, l.control, l.membership = first.data, first.control, newMembership(first)
	if !l.silent && codec.Traits().OverTCP() && config.Classic.TCP {
		l.tcp = startTCPSender(l.concentrator, config.Logger)
	}
	return l, nil
}

func (l *link) openStack(network udp.Network) (s stack, err error) {
	group, options := network.Data.Addr(), l.dataOptions
	options.Address, options.Interfaces = udp.Any(group, network.Data.Port()), network.Interfaces
	if options.Group.IsValid() {
		options.Group = group
	}
	s = stack{network: network, addressed: udp.Addressed(network.Interfaces)}
	s.data, err = openData(options)
	if err != nil || l.silent {
		return s, err
	}
	if l.onePort {
		s.control = s.data
		return s, nil
	}
	s.control, err = udp.Open(udp.Options{
		Address: udp.Any(group, 0), Offload: options.Offload, ReadBuffer: options.ReadBuffer,
	})
	if err != nil {
		s.close()
	}
	return s, err
}

func openData(options udp.Options) (*udp.Conn, error) {
	conn, err := udp.Open(options)
	if errors.Is(err, udp.ErrPortInUse) {
		err = fmt.Errorf("%w; stop the program that has it, or give both ends another --data-port", err)
	}
	return conn, err
}

// listenAlso opens the data port that a ticket names, unless that is open already.
func (l *link) listenAlso(port uint16) (conn *udp.Conn, err error) {
	if port == 0 || port == l.data.Port() || l.otherData != nil {
		return nil, nil
	}
	options := l.dataOptions
	options.Address = netip.AddrPortFrom(options.Address.Addr(), port)
	options.Interfaces = l.membership.stacks()[0].network.Interfaces
	l.otherData, err = openData(options)
	return l.otherData, err
}

// locate works out the network and the peers. The group, the source or the server decides the IP version.
func (l *link) locate(config Config, patient bool) (err error) {
	group, port := config.Group.Unmap(), cmp.Or(config.Port, wire.DefaultControlPort)
	l.source = config.Source.Unmap().WithZone("")
	if l.source.IsMulticast() || l.source.IsUnspecified() {
		return fmt.Errorf("%v cannot be a source; give --source the sender's own address", l.source)
	}
	l.server, err = resolve(config.Server, "--server", port, cmp.Or(group, l.source))
	if err != nil {
		return err
	}
	if l.source.IsValid() && !l.server.IsValid() {
		l.server, err = resolve(config.Source.String(), "--source", port, group)
		if err != nil {
			return err
		}
	}
	if !group.IsValid() && l.server.IsValid() {
		group = udp.DefaultGroupFor(l.server.Addr())
	}
	l.network, err = udp.FindNetwork(udp.Choice{
		Interfaces: config.Interface, Group: group, Port: config.Port, DataPort: config.DataPort,
		Receives: true, Patient: patient,
	})
	if err != nil {
		return err
	}
	group = l.network.Data.Addr()
	l.concentrator, err = resolve(config.Concentrator, "--nak-to", port, group)
	if err != nil {
		return err
	}
	if udp.SourceSpecific(group) {
		l.source = cmp.Or(l.source, l.server.Addr().WithZone(""))
		if !l.source.IsValid() {
			return fmt.Errorf("%v is a source-specific group; name its sender with --source or --server", group)
		}
	}
	for _, peer := range []netip.Addr{l.server.Addr(), l.source, l.concentrator.Addr()} {
		if peer.IsValid() && peer.Is6() != group.Is6() {
			return fmt.Errorf("%v and the group %v are of different IP versions; use one version for both", peer, group)
		}
	}
	if l.broadcast && group.Is6() {
		return errors.New("RFC 1235 tickets hold only IPv4 addresses; use the native wire on IPv6")
	}
	return nil
}

func resolve(host, flag string, port uint16, like netip.Addr) (netip.AddrPort, error) {
	if host == "" {
		return netip.AddrPort{}, nil
	}
	address, err := udp.ResolveLike(host, port, like)
	if err != nil {
		return address, fmt.Errorf("cannot find %s: %w; check %s", host, err, flag)
	}
	return address, nil
}

// relay is the concentrator for the receiver to use and watch. Over TCP the tcpSender does that.
func (l *link) relay() netip.AddrPort {
	if l.tcp != nil {
		return netip.AddrPort{}
	}
	return l.concentrator
}

// conns returns the sockets of the first stack.
func (l *link) conns() []*udp.Conn {
	conns := slices.Compact([]*udp.Conn{l.data, l.control, l.otherData})
	return slices.DeleteFunc(conns, func(c *udp.Conn) bool { return c == nil })
}

func (l *link) close() {
	l.membership.stop()
	if l.tcp != nil {
		l.tcp.close()
	}
	for _, conn := range l.conns() {
		conn.Close()
	}
	for _, s := range l.membership.stacks()[1:] {
		s.close()
	}
}

func (l *link) isControl(conn *udp.Conn) bool {
	stacks := l.membership.stacks()
	return !l.onePort && (conn == stacks[0].control || conn == stacks[len(stacks)-1].control)
}

// write sends the batch from the control socket of the destination's IP version, or else from one that will refuse it.
func (l *link) write(to udp.Destination) error {
	for _, s := range l.membership.stacks() {
		if s.network.Data.Addr().Is6() == to.Address.Addr().Is6() {
			return s.control.Write(&l.batch, s.bypasses.Apply(to))
		}
	}
	return l.control.Write(&l.batch, to)
}

// send treats a failure as a lost packet: the protocol tries again, and a link may come back.
func (l *link) send(m wire.Message, to netip.AddrPort) {
	if l.tcp != nil {
		l.tcp.send(l.codec.Append(nil, m), to)
		return
	}
	l.batch.Reset()
	l.batch.Add(l.codec, m)
	to = cmp.Or(to, l.server)
	if to.IsValid() {
		l.sendErr = l.write(udp.Destination{Address: to})
		return
	}
	// A search that multicast has not answered tries broadcast too.
	l.searches++
	for _, s := range l.membership.stacks() {
		for _, i := range s.addressed {
			if !l.broadcast {
				l.sendErr = s.control.Write(&l.batch, udp.Destination{Address: s.network.Control, Interface: i})
			}
			if l.broadcast || l.searches > 2 && i.Broadcasts() {
				l.sendErr = s.control.Write(&l.batch, l.everyoneOn(i))
			}
		}
	}
}

// addressed returns the interfaces that can send, once for each IP version.
func (l *link) addressed() (all []*udp.Interface) {
	for _, s := range l.membership.stacks() {
		all = append(all, s.addressed...)
	}
	return all
}

// hail broadcasts a message to a server's port, if the server is on one of our IPv4 subnets.
func (l *link) hail(m wire.Message, server netip.AddrPort) {
	for _, i := range l.addressed() {
		if server.Addr().Is4() && i.Broadcasts() && i.Prefixes[0].Contains(server.Addr()) {
			l.batch.Reset()
			l.batch.Add(l.codec, m)
			everyone := udp.Destination{Address: netip.AddrPortFrom(i.Broadcast(), server.Port()), Interface: i}
			_ = l.write(everyone) // it is only a copy
			return
		}
	}
}

// everyoneOn is the control port of every machine on an interface's subnet.
func (l *link) everyoneOn(i *udp.Interface) udp.Destination {
	return udp.Destination{Address: netip.AddrPortFrom(i.Broadcast(), l.network.Control.Port()), Interface: i}
}

// hears reports whether a packet is from the source and the interfaces that we were told to use.
// The system filters broadcasts by neither.
func (l *link) hears(conn *udp.Conn, p *udp.Packet) bool {
	if l.source.IsValid() && !l.isControl(conn) && p.From.Addr().WithZone("") != l.source {
		return false
	}
	cameIn := func(i *udp.Interface) bool { return i.Index == p.Interface }
	return !l.named || p.Interface == 0 || slices.ContainsFunc(l.membership.stacks(), func(s stack) bool {
		return slices.ContainsFunc(s.network.Interfaces, cameIn)
	})
}

// searchAdvice says where no server answered, and what to try.
func (l *link) searchAdvice() string {
	cause := ""
	if l.sendErr != nil {
		cause = fmt.Sprintf(" (%v)", l.sendErr)
	}
	if l.broadcast {
		cause += ", or it has no ticket for that name, which this wire cannot say"
	}
	if l.network.Data.Addr().Is6() {
		cause += fmt.Sprintf(" (a server that has IPv4 speaks IPv6 only with --group %v)", l.network.Data.Addr())
	}
	if l.server.IsValid() {
		return fmt.Sprintf("at %v%s; start 'cfdpsrv serve' there, and let that UDP port through its firewall",
			l.server, cause)
	}
	return fmt.Sprintf("on %s%s; start 'cfdpsrv serve' on this network, or name a server with --server",
		cmp.Or(udp.Describe(l.addressed()), "any interface, since none has an address"), cause)
}
