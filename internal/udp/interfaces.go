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

// Interface is a network interface that is up, with its addresses of one IP version. It has at least one.
type Interface struct {
	net.Interface
	Prefixes []netip.Prefix // each address with the length of its subnet
}

// Reaches reports whether an address is on one of the interface's subnets.
func (i *Interface) Reaches(address netip.Addr) bool {
	return address.Zone() == i.Name || slices.ContainsFunc(i.Prefixes, func(p netip.Prefix) bool {
		return p.Contains(address)
	})
}

func (i *Interface) String() string {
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

// notReadyError is about an interface that exists, and may yet come up or get its address.
type notReadyError struct{ error }

// chooseInterfaces returns the interfaces named, by name or address and with commas between them.
// With no names it returns all that can multicast, or failing those whatever is up.
func chooseInterfaces(names string, ipv6 bool) ([]*Interface, error) {
	all, err := usable(ipv6)
	if err != nil {
		return nil, fmt.Errorf("listing the network interfaces: %w", err)
	}
	version := "IPv4"
	if ipv6 {
		version = "IPv6"
	}
	if len(all) == 0 {
		return nil, fmt.Errorf("no network interface is up with an %s address; connect one and try again", version)
	}
	if names == "" {
		wanted := slices.DeleteFunc(slices.Clone(all), func(i *Interface) bool { return !i.multicasts() })
		if len(wanted) > 0 {
			return wanted, nil
		}
		return all, nil
	}
	var chosen []*Interface
	for name := range strings.SplitSeq(names, ",") {
		name = strings.TrimSpace(name)
		at := slices.IndexFunc(all, func(i *Interface) bool { return i.isNamed(name) })
		if at < 0 {
			err := fmt.Errorf("no interface %q is up with an %s address; this machine has %s", name, version,
				Describe(all))
			if _, missing := net.InterfaceByName(name); missing == nil {
				err = notReadyError{err}
			}
			return nil, err
		}
		if !slices.Contains(chosen, all[at]) {
			chosen = append(chosen, all[at])
		}
	}
	return chosen, nil
}

// addressesOn returns the addresses of the interfaces named, or else of all that can multicast.
func addressesOn(names string, ipv6 bool) (addresses []netip.Addr) {
	chosen, _ := chooseInterfaces(names, ipv6) // then there are none
	for _, i := range chosen {
		for _, p := range i.Prefixes {
			if names != "" || i.multicasts() {
				addresses = append(addresses, p.Addr())
			}
		}
	}
	return addresses
}

// Describe lists interfaces for people.
func Describe(interfaces []*Interface) string {
	var parts []string
	for _, i := range interfaces {
		parts = append(parts, i.String())
	}
	return strings.Join(parts, ", ")
}

func usable(ipv6 bool) ([]*Interface, error) {
	system, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	var all []*Interface
	for _, candidate := range system {
		addresses, err := candidate.Addrs()
		if err != nil || candidate.Flags&net.FlagUp == 0 {
			continue
		}
		i := &Interface{Interface: candidate}
		for _, address := range addresses {
			if prefix, err := netip.ParsePrefix(address.String()); err == nil && prefix.Addr().Is6() == ipv6 {
				i.Prefixes = append(i.Prefixes, prefix)
			}
		}
		if len(i.Prefixes) > 0 {
			all = append(all, i)
		}
	}
	return all, nil
}

// Broadcast is the broadcast address of the interface's first subnet.
func (i *Interface) Broadcast() netip.Addr {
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
	at := slices.IndexFunc(i.Prefixes, func(p netip.Prefix) bool { return p.Contains(peer) })
	return i.Prefixes[max(at, 0)].Addr()
}

// Broadcasts reports whether the interface has a subnet to broadcast on.
func (i *Interface) Broadcasts() bool {
	return i.Flags&net.FlagBroadcast != 0 && (i.Prefixes[0].Addr().Is6() || i.Prefixes[0].Bits() < 31)
}

// zoneInterface finds the interface that an IPv6 zone names or numbers.
func zoneInterface(zone string) (*net.Interface, error) {
	if index, err := strconv.Atoi(zone); err == nil {
		return net.InterfaceByIndex(index)
	}
	return net.InterfaceByName(zone)
}
