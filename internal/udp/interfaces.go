package udp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
)

// Interface is a network interface that is up and has an address.
type Interface struct {
	net.Interface
	Prefixes []netip.Prefix // each address with the length of its subnet
}

// Reaches reports whether an address is on one of the interface's subnets.
func (i *Interface) Reaches(address netip.Addr) bool {
	return slices.ContainsFunc(i.Prefixes, func(p netip.Prefix) bool { return p.Contains(address) })
}

func (i *Interface) String() string {
	return fmt.Sprintf("%s (%v)", i.Name, i.Prefixes[0].Addr())
}

func (i *Interface) isNamed(name string) bool {
	return i.Name == name || slices.ContainsFunc(i.Prefixes, func(p netip.Prefix) bool { return p.Addr().String() == name })
}

// Interfaces returns the interfaces named, by name or address and with commas between them.
// With no names it returns all that can multicast, or failing those the loopback interface.
func Interfaces(names string) ([]*Interface, error) {
	all, err := usable()
	if err != nil {
		return nil, fmt.Errorf("listing the network interfaces: %w", err)
	}
	if len(all) == 0 {
		return nil, errors.New("no network interface is up with an IPv4 address; connect one and try again")
	}
	if names == "" {
		wanted := slices.DeleteFunc(slices.Clone(all), func(i *Interface) bool {
			return i.Flags&(net.FlagMulticast|net.FlagRunning|net.FlagLoopback) != net.FlagMulticast|net.FlagRunning
		})
		if len(wanted) == 0 {
			return all, nil
		}
		return wanted, nil
	}
	var chosen []*Interface
	for name := range strings.SplitSeq(names, ",") {
		name = strings.TrimSpace(name)
		at := slices.IndexFunc(all, func(i *Interface) bool { return i.isNamed(name) })
		if at < 0 {
			return nil, fmt.Errorf("no interface %q is up with an IPv4 address; this machine has %s", name, Describe(all))
		}
		if !slices.Contains(chosen, all[at]) {
			chosen = append(chosen, all[at])
		}
	}
	return chosen, nil
}

// Describe lists interfaces for people.
func Describe(interfaces []*Interface) string {
	var parts []string
	for _, i := range interfaces {
		parts = append(parts, i.String())
	}
	return strings.Join(parts, ", ")
}

func usable() ([]*Interface, error) {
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
			if prefix, err := netip.ParsePrefix(address.String()); err == nil && prefix.Addr().Is4() {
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
	return i.Flags&net.FlagBroadcast != 0 && i.Prefixes[0].Addr().Is4() && i.Prefixes[0].Bits() < 31
}
