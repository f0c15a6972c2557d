package udp

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// allNodes is what IPv6 has in place of broadcast.
var allNodes = netip.IPv6LinkLocalAllNodes()

// Interface is a network interface with its addresses of one IP version. One that has none can only receive.
// It never changes: [Network.Follow] makes another.
type Interface struct {
	net.Interface
	Prefixes []netip.Prefix // each address with the length of its subnet

	port bool // of a bridge or a bond, which gets its packets
}

// Addressed reports whether the interface has an address, without which nothing is sent from it.
func (i *Interface) Addressed() bool {
	return len(i.Prefixes) > 0
}

// HasLink reports whether the interface's cable is in, or its radio connected.
func (i *Interface) HasLink() bool {
	return i.Flags&net.FlagRunning != 0
}

// Reaches reports whether an address is on one of the interface's subnets.
func (i *Interface) Reaches(address netip.Addr) bool {
	return address.Zone() == i.Name || slices.ContainsFunc(i.Prefixes, func(p netip.Prefix) bool {
		return p.Contains(address)
	})
}

func (i *Interface) String() string {
	if !i.Addressed() {
		return i.Name + " (no address)"
	}
	return fmt.Sprintf("%s (%v)", i.Name, i.Prefixes[0].Addr())
}

func (i *Interface) isNamed(name string) bool {
	return i.Name == name || slices.ContainsFunc(i.Prefixes, func(p netip.Prefix) bool {
		return p.Addr().String() == name
	})
}

func (i *Interface) multicasts() bool {
	return i.Flags&(net.FlagMulticast|net.FlagRunning|net.FlagLoopback) == net.FlagMulticast|net.FlagRunning
}

func (i *Interface) equal(other *Interface) bool {
	return i.Index == other.Index && i.Name == other.Name && i.MTU == other.MTU && i.Flags == other.Flags &&
		slices.Equal(i.Prefixes, other.Prefixes)
}

// Describe lists interfaces for people.
func Describe(interfaces []*Interface) string {
	var parts []string
	for _, i := range interfaces {
		parts = append(parts, i.String())
	}
	return strings.Join(parts, ", ")
}

// Broadcast is the broadcast address of the interface's first subnet.
func (i *Interface) Broadcast() netip.Addr {
	if !i.Addressed() {
		return netip.AddrFrom4([4]byte{255, 255, 255, 255})
	}
	if i.Prefixes[0].Addr().Is6() {
		return allNodes
	}
	address := i.Prefixes[0].Addr().As4()
	hosts := uint32(1)<<(32-i.Prefixes[0].Bits()) - 1
	binary.BigEndian.PutUint32(address[:], binary.BigEndian.Uint32(address[:])|hosts)
	return netip.AddrFrom4(address)
}

// AddressFor is the interface's address on a peer's subnet, or else its first.
func (i *Interface) AddressFor(peer netip.Addr) netip.Addr {
	if !i.Addressed() {
		return Any(peer, 0).Addr()
	}
	at := slices.IndexFunc(i.Prefixes, func(p netip.Prefix) bool { return p.Contains(peer) })
	return i.Prefixes[max(at, 0)].Addr()
}

// Broadcasts reports whether the interface has a subnet to broadcast on.
func (i *Interface) Broadcasts() bool {
	return i.Flags&net.FlagBroadcast != 0 && i.Addressed() && (i.Prefixes[0].Addr().Is6() || i.Prefixes[0].Bits() < 31)
}

// zoneInterface finds the interface that an IPv6 zone names or numbers.
func zoneInterface(zone string) (*net.Interface, error) {
	if index, err := strconv.Atoi(zone); err == nil {
		return net.InterfaceByIndex(index)
	}
	return net.InterfaceByName(zone)
}
