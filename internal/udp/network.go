package udp

import (
	"cmp"
	"context"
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
	// AddressWait is how long an interface that has just come up is given to get its address.
	AddressWait = 3 * time.Second
	addressPoll = 100 * time.Millisecond
)

// DefaultGroup6 stands in for wire.DefaultGroup on IPv6. Its scope is the site, so that --ttl decides how far it goes.
var DefaultGroup6 = netip.MustParseAddr("ff15::1235")

// Network is where both ends meet.
type Network struct {
	Interfaces []*Interface
	Control    netip.AddrPort // the group, with the port that servers listen on
	Data       netip.AddrPort // the group or one machine, with the port that receivers listen on

	choice Choice
	first  []string // the names of the interfaces at the start
}

// Choice is what a user chose, with zero for each default, and what the program needs of an interface.
type Choice struct {
	Interfaces     string // names or addresses, with commas between
	Group          netip.Addr
	Port, DataPort uint16

	Receives bool // an interface with no address is of use too
	Patient  bool // begin even if a named interface is down or has no address
}

// FindNetwork checks a choice, and fills in its defaults. The group's IP version is the network's.
func FindNetwork(c Choice) (n Network, err error) {
	c.Interfaces, c.Group = cmp.Or(c.Interfaces, c.Group.Zone()), c.Group.WithZone("").Unmap()
	if IsOneMachine(c.Group) && c.Receives {
		if !isOwn(c.Group) {
			return n, fmt.Errorf("%v is neither a multicast group nor an address of this machine; "+
				"to take what is sent to this machine alone, name no group", c.Group)
		}
		c.Group = DefaultGroupFor(c.Group) // what comes to its own address arrives on the same socket
	}
	if c.Group.IsLoopback() {
		c.Interfaces = cmp.Or(c.Interfaces, loopbackFor(c.Group))
	}
	group := c.Group
	if !group.IsValid() {
		group = DefaultGroupFor(ownAddress(c.Interfaces))
	}
	n = Network{
		Control: netip.AddrPortFrom(group, cmp.Or(c.Port, wire.DefaultControlPort)),
		Data:    netip.AddrPortFrom(group, cmp.Or(c.DataPort, wire.DefaultDataPort)),
		choice:  c,
	}
	if IsOneMachine(group) {
		n.Control = netip.AddrPortFrom(DefaultGroupFor(group), n.Control.Port())
	} else if !group.IsMulticast() {
		return n, fmt.Errorf("%v is not a multicast group; choose one such as %v", group, DefaultGroupFor(group))
	}
	if n.Control.Port() == n.Data.Port() {
		return n, fmt.Errorf("the control and data ports are both %d; they must differ", n.Data.Port())
	}
	var inventory Inventory
	for range AddressWait / addressPoll {
		inventory, err = takeInventory()
		if err != nil {
			return n, err
		}
		n.Interfaces, err = inventory.choose(c.Interfaces, group.Is6())
		if awaitedBy(err) == nil || c.Patient {
			break
		}
		time.Sleep(addressPoll)
	}
	for _, i := range n.Interfaces {
		n.first = append(n.first, i.Name)
	}
	if awaited := awaitedBy(err); awaited != nil && c.Patient {
		n.Interfaces = append(n.Interfaces, awaited...)
		return n, nil
	}
	if err == nil {
		n = n.Follow(inventory)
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
	for range AddressWait / addressPoll {
		inventory, _ := takeInventory() // the caller looks again
		if own := inventory.addresses(interfaces, false); len(own) > 0 {
			return own[0]
		}
		own := inventory.addresses(interfaces, true)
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

// Follow returns the network with the interfaces that it has now, which may be none. One that is in use stays for as
// long as it is up, also without a link, and those of the start return with their names. One that has not changed
// keeps its pointer.
func (n Network) Follow(inventory Inventory) Network {
	known, ipv6 := n.Interfaces, n.Data.Addr().Is6()
	now := inventory.wanted(n.choice.Interfaces, ipv6)
	for _, i := range inventory.up(ipv6) {
		same := func(other *Interface) bool { return other.Index == i.Index }
		if (slices.Contains(n.first, i.Name) || slices.ContainsFunc(known, same)) && !slices.ContainsFunc(now, same) {
			now = append(now, i)
		}
	}
	if !n.choice.Receives {
		now = Addressed(now)
	}
	if to := n.Data.Addr(); !to.IsMulticast() && len(now) > 1 { // every lane would take the same route
		at := max(slices.IndexFunc(now, func(i *Interface) bool { return i.Reaches(to) }), 0)
		now = now[at : at+1]
	}
	for place, i := range now {
		if at := slices.IndexFunc(known, i.equal); at >= 0 {
			now[place] = known[at]
		}
	}
	n.Interfaces = now
	return n
}

// OtherVersion returns the network on the other IP version, with no interfaces yet, unless the user chose a version.
func (n Network) OtherVersion() (other Network, allowed bool) {
	group := DefaultGroup6
	if n.Data.Addr().Is6() {
		group = wire.DefaultGroup
	}
	return Network{
		Control: netip.AddrPortFrom(group, n.Control.Port()), Data: netip.AddrPortFrom(group, n.Data.Port()),
		choice: n.choice,
	}, !n.choice.Group.IsValid()
}

// Preferred reports whether the machine has addresses of the network's IP version, and for IPv6 no others.
func (n Network) Preferred(inventory Inventory) bool {
	if n.Data.Addr().Is6() {
		return inventory.onlyIPv6(n.choice.Interfaces)
	}
	return len(inventory.addresses(n.choice.Interfaces, false)) > 0
}

// OwnGroup is the group if it is not the default, as a ticket names it.
func (n Network) OwnGroup() netip.Addr {
	if group := n.Data.Addr(); group.IsMulticast() && group != DefaultGroupFor(group) {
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
	inventory, _ := takeInventory() // then IPv4 is preferred
	ipv6 := like.Is6() || !like.IsValid() && inventory.onlyIPv6("")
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
	inventory, err := takeInventory()
	if err != nil {
		return address, err
	}
	links, err := inventory.choose("", true)
	if err != nil {
		return address, err
	}
	if len(links) > 1 {
		return address, fmt.Errorf("a link-local address needs its interface, as in %v",
			address.WithZone(links[0].Name))
	}
	return address.WithZone(links[0].Name), nil
}
