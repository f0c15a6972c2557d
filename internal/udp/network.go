package udp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// addressWait is how long an interface that has just come up is given to get its address.
	addressWait = 3 * time.Second
	addressPoll = 100 * time.Millisecond
)

// DefaultGroup6 stands in for wire.DefaultGroup on IPv6. Its scope is the site, so that --ttl decides how far it goes.
var DefaultGroup6 = netip.MustParseAddr("ff15::1235")

// Network is where both ends meet.
type Network struct {
	Interfaces []*Interface
	Control    netip.AddrPort // the group, with the port that servers listen on
	Data       netip.AddrPort // the group, with the port that receivers listen on

	named bool // the user chose the interfaces
}

// FindNetwork checks what a user chose, and fills in the defaults for what is left at zero.
// The group's IP version is the network's.
func FindNetwork(interfaces string, group netip.Addr, port, dataPort uint16) (n Network, err error) {
	interfaces, group = cmp.Or(interfaces, group.Zone()), group.WithZone("").Unmap()
	if !group.IsValid() {
		group = DefaultGroupFor(ownAddress(interfaces))
	}
	n = Network{
		Control: netip.AddrPortFrom(group, cmp.Or(port, wire.DefaultControlPort)),
		Data:    netip.AddrPortFrom(group, cmp.Or(dataPort, wire.DefaultDataPort)),
		named:   interfaces != "",
	}
	if !group.IsMulticast() {
		return n, fmt.Errorf("%v is not a multicast group; choose one such as %v", group, DefaultGroupFor(group))
	}
	if n.Control == n.Data {
		return n, fmt.Errorf("the control and data ports are both %d; they must differ", n.Data.Port())
	}
	for range addressWait / addressPoll {
		n.Interfaces, err = chooseInterfaces(interfaces, group.Is6())
		if !errors.As(err, new(notReadyError)) {
			break
		}
		time.Sleep(addressPoll)
	}
	return n, err
}

// DefaultGroupFor is the default group of an address's IP version.
func DefaultGroupFor(address netip.Addr) netip.Addr {
	if address.Is6() {
		return DefaultGroup6
	}
	return wire.DefaultGroup
}

// ownAddress returns an address of the interfaces, IPv4 if they have one, or the zero value.
func ownAddress(interfaces string) (address netip.Addr) {
	for range addressWait / addressPoll {
		if own := addressesOn(interfaces, false); len(own) > 0 {
			return own[0]
		}
		own := addressesOn(interfaces, true)
		if len(own) == 0 {
			return netip.Addr{}
		}
		// A link-local address alone is also what an interface has while it waits for DHCP.
		address = own[0]
		if slices.ContainsFunc(own, netip.Addr.IsGlobalUnicast) {
			break
		}
		time.Sleep(addressPoll)
	}
	return address
}

// Newcomers returns the interfaces that have become usable, and are not among those known.
// There are none if the user chose the interfaces.
func (n Network) Newcomers(known []*Interface) []*Interface {
	if n.named {
		return nil
	}
	all, _ := usable(n.Data.Addr().Is6()) // the caller looks again
	return slices.DeleteFunc(all, func(i *Interface) bool {
		return !i.multicasts() || slices.ContainsFunc(known, func(k *Interface) bool { return k.Index == i.Index })
	})
}

// OwnGroup is the group if it is not the default, as a ticket names it.
func (n Network) OwnGroup() netip.Addr {
	if group := n.Data.Addr(); group != DefaultGroupFor(group) {
		return group
	}
	return netip.Addr{}
}

// SourceSpecific reports whether a group is in 232/8 or ff3x::/32, where routers take only joins that name a source.
func SourceSpecific(group netip.Addr) bool {
	bytes := group.AsSlice()
	return group.Is4() && bytes[0] == 232 || group.Is6() && bytes[1]>>4 == 3 && bytes[2] == 0 && bytes[3] == 0
}

// Resolve turns a host, or a host and port, into an address: an IPv4 one, unless this machine has only IPv6.
func Resolve(host string, port uint16) (netip.AddrPort, error) {
	return ResolveLike(host, port, netip.Addr{})
}

// ResolveLike is Resolve, but prefers the IP version of another address if that is valid.
func ResolveLike(host string, port uint16, like netip.Addr) (netip.AddrPort, error) {
	if name, service, err := net.SplitHostPort(host); err == nil {
		number, err := strconv.ParseUint(service, 10, 16)
		if err != nil || number == 0 {
			return netip.AddrPort{}, fmt.Errorf("%q is not a port from 1 to 65535", service)
		}
		host, port = name, uint16(number)
	}
	address, err := netip.ParseAddr(strings.Trim(host, "[]"))
	if err != nil {
		address, err = lookUp(host, like)
	}
	if err == nil {
		address, err = withZoneName(address.Unmap())
	}
	return netip.AddrPortFrom(address, port), err
}

func lookUp(host string, like netip.Addr) (netip.Addr, error) {
	found, err := net.DefaultResolver.LookupNetIP(context.Background(), "ip", host)
	if err != nil {
		return netip.Addr{}, err
	}
	ipv6 := like.Is6() || !like.IsValid() && len(addressesOn("", false)) == 0 && len(addressesOn("", true)) > 0
	return found[max(slices.IndexFunc(found, func(a netip.Addr) bool { return a.Unmap().Is6() == ipv6 }), 0)], nil
}

// withZoneName spells a zone as the sources of packets have it, so that the two compare equal.
func withZoneName(address netip.Addr) (netip.Addr, error) {
	if !address.Is6() || !address.IsLinkLocalUnicast() {
		return address.WithZone(""), nil
	}
	if address.Zone() != "" {
		i, err := zoneInterface(address.Zone())
		if err != nil {
			return address, fmt.Errorf("this machine has no interface %q", address.Zone())
		}
		return address.WithZone(i.Name), nil
	}
	links, err := chooseInterfaces("", true)
	if err != nil {
		return address, err
	}
	if len(links) > 1 {
		return address, fmt.Errorf("a link-local address needs its interface, as in %v",
			address.WithZone(links[0].Name))
	}
	return address.WithZone(links[0].Name), nil
}
