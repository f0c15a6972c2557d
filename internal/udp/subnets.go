package udp

import (
	"net/netip"
	"slices"
)

// Has reports whether an address is one of the interface's own.
func (i *Interface) Has(address netip.Addr) bool {
	return slices.ContainsFunc(i.Prefixes, func(p netip.Prefix) bool { return p.Addr() == address })
}

// Subnets returns the interface once for each of its subnets, with only its first address there.
// Link-local ones are left out unless it has no others.
func (i *Interface) Subnets() (subnets []*Interface) {
	for at, p := range i.Prefixes {
		first := slices.IndexFunc(i.Prefixes, func(q netip.Prefix) bool { return q.Masked() == p.Masked() })
		if at == first && !p.Addr().IsLinkLocalUnicast() {
			subnets = append(subnets, &Interface{Interface: i.Interface, Prefixes: i.Prefixes[at : at+1]})
		}
	}
	if len(subnets) == 0 && len(i.Prefixes) > 0 {
		return []*Interface{i}
	}
	return subnets
}

// SharesLAN reports whether two interfaces have a subnet in common, so that the system takes them for ways to the same
// machines. Every link has the link-local subnet, so that says nothing.
func (i *Interface) SharesLAN(other *Interface) bool {
	return slices.ContainsFunc(i.Prefixes, func(p netip.Prefix) bool {
		return p.Addr().IsGlobalUnicast() && !p.IsSingleIP() &&
			slices.ContainsFunc(other.Prefixes, func(q netip.Prefix) bool { return q.Masked() == p.Masked() })
	})
}
