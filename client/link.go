package client

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strconv"

	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
)

// readBuffer holds a few tens of milliseconds at a gigabit, which outlasts a busy machine's scheduling delays.
const readBuffer = 4 << 20

// link is a client's sockets. The data socket is shared with other clients on the machine. The control socket has
// a port of its own, so that answers come to this client.
type link struct {
	network udp.Network
	server  netip.AddrPort // if one was named
	data    *udp.Conn
	control *udp.Conn // nil if silent
	codec   wire.Codec
	batch   wire.Batch
	logger  *slog.Logger
	sendErr error // the last
}

func openLink(config Config, codec wire.Codec, silent bool) (l *link, err error) {
	l = &link{codec: codec, logger: config.Logger}
	if l.network, err = udp.FindNetwork(config.Interface, config.Group, config.Port, config.DataPort); err != nil {
		return nil, err
	}
	if config.Server != "" {
		if l.server, err = resolve(config.Server, l.network.Control.Port()); err != nil {
			return nil, err
		}
	}
	l.data, err = udp.Open(udp.Options{
		Address: l.network.Data, Shared: true, Group: l.network.Data.Addr(), Interfaces: l.network.Interfaces,
		Offload: !config.NoOffload, ReadBuffer: readBuffer, Stream: true,
	})
	if errors.Is(err, udp.ErrPortInUse) {
		err = fmt.Errorf("%w; stop the program that has it, or give both ends another --data-port", err)
	}
	if err != nil {
		return nil, err
	}
	if !silent {
		l.control, err = udp.Open(udp.Options{})
	}
	if err != nil {
		l.close()
		return nil, err
	}
	return l, nil
}

func resolve(server string, port uint16) (netip.AddrPort, error) {
	if _, _, err := net.SplitHostPort(server); err != nil {
		server = net.JoinHostPort(server, strconv.Itoa(int(port)))
	}
	address, err := net.ResolveUDPAddr("udp4", server)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("cannot find the server: %w; check --server", err)
	}
	return netip.AddrPortFrom(address.AddrPort().Addr().Unmap(), address.AddrPort().Port()), nil
}

func (l *link) conns() []*udp.Conn {
	if l.control == nil {
		return []*udp.Conn{l.data}
	}
	return []*udp.Conn{l.data, l.control}
}

func (l *link) close() {
	for _, conn := range l.conns() {
		conn.Close()
	}
}

// send treats a failure as a lost packet: the protocol tries again, and a link may come back.
func (l *link) send(m wire.Message, to netip.AddrPort) {
	l.batch.Reset()
	l.batch.Add(l.codec, m)
	if to = cmp.Or(to, l.server); to.IsValid() {
		l.sendErr = l.control.Write(&l.batch, udp.Destination{Address: to})
		return
	}
	for _, i := range l.network.Interfaces {
		l.sendErr = l.control.Write(&l.batch, udp.Destination{Address: l.network.Control, Interface: i})
	}
}

func (l *link) searchAdvice() string {
	cause := ""
	if l.sendErr != nil {
		cause = fmt.Sprintf(" (%v)", l.sendErr)
	}
	if l.server.IsValid() {
		return fmt.Sprintf("at %v%s; start 'cfdpsrv serve' there, and let that UDP port through its firewall", l.server, cause)
	}
	return fmt.Sprintf("on %s%s; start 'cfdpsrv serve' on this network, or name a server with --server",
		udp.Describe(l.network.Interfaces), cause)
}
