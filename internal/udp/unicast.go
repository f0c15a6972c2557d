package udp

import (
	"net/netip"
	"os"
	"slices"
	"strings"
)

// This file is for data that goes to one machine in place of a group, as through a data diode.

// IsOneMachine reports whether an address is a unicast one.
func IsOneMachine(address netip.Addr) bool {
	return address.IsGlobalUnicast() || address.IsLinkLocalUnicast() || address.IsLoopback()
}

func isOwn(address netip.Addr) bool {
	inventory, _ := takeInventory() // then it has none
	return address.IsLoopback() ||
		slices.ContainsFunc(inventory.up(address.Is6()), func(i *Interface) bool { return i.Has(address) })
}

// loopbackFor is the address of the loopback interface, in the IP version of another.
func loopbackFor(address netip.Addr) string {
	if address.Is6() {
		return "::1"
	}
	return "127.0.0.1"
}

// AwaitsARP reports whether Linux has asked for an IPv4 neighbour's card, and has had no answer. It then drops what is
// sent there, and tells no program.
func AwaitsARP(address netip.Addr) bool {
	table, _ := os.ReadFile("/proc/net/arp")
	for line := range strings.Lines(string(table)) {
		if fields := strings.Fields(line); len(fields) > 2 && fields[0] == address.String() && fields[2] == "0x0" {
			return true
		}
	}
	return false
}
