package sender

import (
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/udp"
)

// This file serves a card with addresses on several subnets. One copy reaches them all, but it has one source address,
// to which machines on the other subnets may have no route. Each subnet gets beacons from our address there, and
// receivers answer to that too. Those of the first release answer only to the source, so an idle lane changes it.

// sourceHold is how long a source address is kept without an answer. A receiver follows after a second's silence,
// and the next poll may take half a second more.
const sourceHold = 1700 * time.Millisecond

// subnetBroadcasts is the lane's port at each subnet's broadcast address, which reaches some that the lane does not.
func (l *lane) subnetBroadcasts() (all []udp.Destination) {
	for _, subnet := range l.to.Interface.Subnets() {
		if !subnet.Broadcasts() {
			continue
		}
		address := netip.AddrPortFrom(subnet.Broadcast(), l.to.Address.Port())
		to := udp.Destination{Address: address, Interface: l.to.Interface}
		if to.Address != l.to.Address && !slices.Contains(all, to) {
			all = append(all, to)
		}
	}
	return all
}

// source is the address that a group's packets come from. On IPv6 the system chooses it, and it is not known here.
func (l *lane) source() netip.Addr {
	if l.to.Source.IsValid() || l.to.Address.Addr().Is6() {
		return l.to.Source
	}
	return l.firstAddress()
}

// firstAddress is the zero value for a card that has none.
func (l *lane) firstAddress() netip.Addr {
	if subnets := l.to.Interface.Subnets(); len(subnets) > 0 {
		return subnets[0].Prefixes[0].Addr()
	}
	return netip.Addr{}
}

// hasSubnets reports whether the lane has a choice of source address that could matter.
func (l *lane) hasSubnets() bool {
	group := l.to.Address.Addr()
	return len(l.to.Interface.Prefixes) > 1 && group.Is4() && group.IsMulticast() && !udp.SourceSpecific(group) &&
		len(l.to.Interface.Subnets()) > 1
}

// sourceIsFree reports whether nobody would miss a packet if the source address changed now.
func (l *lane) sourceIsFree(now time.Time) bool {
	return now.Sub(l.sourceHeldAt) >= sourceHold && !l.broadcaster.Busy()
}

// hear keeps the source address for a receiver that has spoken. On an idle lane, it moves to that receiver's
// subnet. The card's first subnet, which also serves routed receivers, always gets it back.
func (l *lane) hear(now time.Time, from origin) {
	if free := l.sourceIsFree(now); (free || l.to.Source.IsValid()) && l.hasSubnets() {
		isHome := func(i *udp.Interface) bool { return i.Reaches(from.address.Addr()) }
		subnets := l.to.Interface.Subnets()
		switch at := slices.IndexFunc(subnets, isHome); {
		case at <= 0:
			l.to.Source = netip.Addr{}
		case free:
			l.to.Source = subnets[at].Prefixes[0].Addr()
		}
	}
	l.sourceHeldAt = now
}

// resetSource has a push begin from the card's first address, whoever was served before.
func (l *lane) resetSource(now time.Time) {
	if l.sourceIsFree(now) {
		l.to.Source, l.sourceHeldAt = netip.Addr{}, now
	}
}

// trySubnets has a push that was sent, and that nobody answers, poll from each subnet in turn.
// It returns when to call it again.
func (t *transfer) trySubnets(now time.Time) time.Time {
	deadline := now.Add(loop.Never)
	for _, r := range t.routes.all {
		l := r.lane
		if r.answered || !l.hasSubnets() || !t.joinable() || !t.format.traits.HasPolls() {
			continue
		}
		if _, quiet := r.sending.QuietSince(); !quiet {
			continue
		}
		if l.sourceIsFree(now) {
			subnets := l.to.Interface.Subnets()
			at := slices.IndexFunc(subnets, func(i *udp.Interface) bool { return i.Has(l.source()) })
			l.to.Source, l.sourceHeldAt = subnets[(at+1)%len(subnets)].Prefixes[0].Addr(), now
		}
		if next := l.sourceHeldAt.Add(sourceHold); next.After(now) {
			deadline = loop.Earlier(deadline, next)
		}
	}
	return deadline
}
