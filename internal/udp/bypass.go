package udp

import (
	"net/netip"
	"slices"
)

// Bypasses lead unicast around cards whose cable is out. Linux keeps their routes for as long as they have an address,
// even where another card is on the same subnet.
type Bypasses []bypass

type bypass struct{ dead, live *Interface }

// Bypasses pairs each card that has no link with one on its LAN that has, for an address's IP version.
func (v Inventory) Bypasses(like netip.Addr) (all Bypasses) {
	interfaces := Addressed(v.up(like.Is6()))
	for _, dead := range interfaces {
		if dead.HasLink() {
			continue
		}
		if at := slices.IndexFunc(interfaces, func(i *Interface) bool { return i.HasLink() && i.SharesLAN(dead) }); at >= 0 {
			all = append(all, bypass{dead, interfaces[at]})
		}
	}
	return all
}

// Apply returns a destination with the card to leave by, if the system might choose a dead one.
func (all Bypasses) Apply(to Destination) Destination {
	for _, b := range all {
		if b.dead.Reaches(to.Address.Addr()) && b.live.Reaches(to.Address.Addr()) {
			to.via = b.live.Index
		}
	}
	return to
}
