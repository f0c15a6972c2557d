package udp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
)

// Inventory is all of the machine's interfaces at one moment, up or not, with their addresses of both IP versions.
type Inventory struct{ all []Interface }

// notReadyError is about interfaces that exist, and may yet come up or get an address.
type notReadyError struct {
	error
	awaited []*Interface
}

func takeInventory() (Inventory, error) {
	system := openSystem()
	defer system.close()
	inventory, err := system.inventory()
	if err != nil {
		err = fmt.Errorf("listing the network interfaces: %w", err)
	}
	return inventory, err
}

// portableInventory asks the system once for each interface.
func portableInventory() (v Inventory, err error) {
	system, err := net.Interfaces()
	for _, candidate := range system {
		i := Interface{Interface: candidate}
		addresses, _ := candidate.Addrs() // it may have gone since
		for _, address := range addresses {
			if prefix, err := netip.ParsePrefix(address.String()); err == nil {
				i.Prefixes = append(i.Prefixes, prefix)
			}
		}
		v.all = append(v.all, i)
	}
	return v, err
}

// up returns the interfaces that are up, with their addresses of one IP version if they have any.
func (v Inventory) up(ipv6 bool) (up []*Interface) {
	for _, i := range v.all {
		if i.Flags&net.FlagUp != 0 {
			i.Prefixes = slices.DeleteFunc(slices.Clone(i.Prefixes), func(p netip.Prefix) bool {
				return p.Addr().Is6() != ipv6
			})
			up = append(up, &i)
		}
	}
	return up
}

// Addressed returns those of the interfaces that have an address.
func Addressed(interfaces []*Interface) []*Interface {
	return slices.DeleteFunc(slices.Clone(interfaces), func(i *Interface) bool { return !i.Addressed() })
}

func splitNames(names string) (split []string) {
	for name := range strings.SplitSeq(names, ",") {
		split = append(split, strings.TrimSpace(name))
	}
	return split
}

// wanted returns the interfaces that are up and are named, in that order. With no names it returns all that can
// multicast.
func (v Inventory) wanted(names string, ipv6 bool) (wanted []*Interface) {
	up := v.up(ipv6)
	if names == "" {
		return slices.DeleteFunc(up, func(i *Interface) bool { return !i.multicasts() || i.port && !i.Addressed() })
	}
	for _, name := range splitNames(names) {
		at := slices.IndexFunc(up, func(i *Interface) bool { return i.isNamed(name) })
		if at >= 0 && !slices.Contains(wanted, up[at]) {
			wanted = append(wanted, up[at])
		}
	}
	return wanted
}

// choose returns the interfaces to begin with, which all have an address. Names are of interfaces or addresses, with
// commas between them. With no names it returns all that can multicast, or failing those whatever is up.
func (v Inventory) choose(names string, ipv6 bool) ([]*Interface, error) {
	all, chosen := Addressed(v.up(ipv6)), Addressed(v.wanted(names, ipv6))
	version := "IPv4"
	if ipv6 {
		version = "IPv6"
	}
	if len(all) == 0 {
		return nil, fmt.Errorf("no network interface is up with an %s address; connect one and try again", version)
	}
	if names == "" && len(chosen) == 0 {
		return all, nil
	}
	var notReady notReadyError
	for _, name := range splitNames(names) {
		if names == "" || slices.ContainsFunc(chosen, func(i *Interface) bool { return i.isNamed(name) }) {
			continue
		}
		err := fmt.Errorf("no interface %q is up with an %s address; this machine has %s", name, version, Describe(all))
		at := slices.IndexFunc(v.all, func(i Interface) bool { return i.Name == name })
		if at < 0 {
			return nil, err
		}
		notReady = notReadyError{err, append(notReady.awaited, &Interface{Interface: v.all[at].Interface})}
	}
	if notReady.error != nil {
		return chosen, notReady
	}
	return chosen, nil
}

// addresses returns those of the wanted interfaces.
func (v Inventory) addresses(names string, ipv6 bool) (addresses []netip.Addr) {
	for _, i := range v.wanted(names, ipv6) {
		for _, p := range i.Prefixes {
			addresses = append(addresses, p.Addr())
		}
	}
	return addresses
}

// onlyIPv6 reports whether the wanted interfaces have IPv6 addresses and no others.
func (v Inventory) onlyIPv6(names string) bool {
	return len(v.addresses(names, false)) == 0 && len(v.addresses(names, true)) > 0
}

func awaitedBy(err error) []*Interface {
	notReady, _ := errors.AsType[notReadyError](err)
	return notReady.awaited
}
