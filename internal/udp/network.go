package udp

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"strconv"

	"github.com/coherentcast/cfdp/internal/wire"
)

// Network is where both ends meet.
type Network struct {
	Interfaces []*Interface
	Control    netip.AddrPort // the group, with the port that servers listen on
	Data       netip.AddrPort // the group, with the port that receivers listen on
}

// FindNetwork checks what a user chose, and fills in the defaults for what is left at zero.
func FindNetwork(interfaces string, group netip.Addr, port, dataPort uint16) (Network, error) {
	group = cmp.Or(group, wire.DefaultGroup)
	n := Network{
		Control: netip.AddrPortFrom(group, cmp.Or(port, wire.DefaultControlPort)),
		Data:    netip.AddrPortFrom(group, cmp.Or(dataPort, wire.DefaultDataPort)),
	}
	if !group.Is4() || !group.IsMulticast() {
		return n, fmt.Errorf("%v is not an IPv4 multicast group; choose one such as %v", group, wire.DefaultGroup)
	}
	if n.Control == n.Data {
		return n, fmt.Errorf("the control and data ports are both %d; they must differ", n.Data.Port())
	}
	var err error
	n.Interfaces, err = Interfaces(interfaces)
	return n, err
}

// Resolve turns a host, or a host and port, into an address.
func Resolve(host string, port uint16) (netip.AddrPort, error) {
	if _, _, err := net.SplitHostPort(host); err != nil {
		host = net.JoinHostPort(host, strconv.Itoa(int(port)))
	}
	address, err := net.ResolveUDPAddr("udp4", host)
	if err != nil {
		return netip.AddrPort{}, err
	}
	return netip.AddrPortFrom(address.AddrPort().Addr().Unmap(), address.AddrPort().Port()), nil
}

// OwnGroup is the group if it is not the default, as a ticket names it.
func (n Network) OwnGroup() netip.Addr {
	if group := n.Data.Addr(); group != wire.DefaultGroup {
		return group
	}
	return netip.Addr{}
}
