package udp

import (
	"net/netip"
	"slices"
)

// Allowed reports whether an address is in one of the networks. With none, every address is allowed.
func Allowed(networks []netip.Prefix, address netip.Addr) bool {
	address = address.Unmap().WithZone("")
	return len(networks) == 0 || slices.ContainsFunc(networks, func(n netip.Prefix) bool { return n.Contains(address) })
}
