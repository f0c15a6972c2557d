package receiver

import (
	"net/netip"
	"slices"
)

// maxAliases bounds the table. The oldest gives way.
const maxAliases = maxTransfers

// Neighbours is a Host that knows its own subnets.
type Neighbours interface {
	// IsNeighbour reports whether an address is on one of them.
	IsNeighbour(netip.Addr) bool
}

// aliasTable is for senders whose packets come from another subnet, to which there may be no route, and who have shown
// the same ticket from an address on ours. That address gets a copy of all feedback. It never takes the other's place,
// and no block is taken from it, so a stranger who repeats a ticket gains nothing.
type aliasTable []alias

type alias struct{ far, near netip.AddrPort }

// near returns a sender's address on our subnet, or the zero value.
func (t aliasTable) near(far netip.AddrPort) netip.AddrPort {
	for _, a := range t {
		if a.far == far {
			return a.near
		}
	}
	return netip.AddrPort{}
}

// noteAlias takes the address that a transfer's packets come from, and another that has shown its ticket.
func (e *endpoint) noteAlias(server, other netip.AddrPort) {
	if server == other || server.Port() != other.Port() || e.aliases.near(server).IsValid() {
		return
	}
	host, knows := e.config.Host.(Neighbours)
	if !knows || host.IsNeighbour(server.Addr()) || !host.IsNeighbour(other.Addr()) {
		return
	}
	if len(e.aliases) == maxAliases {
		e.aliases = slices.Delete(e.aliases, 0, 1)
	}
	e.aliases = append(e.aliases, alias{server, other})
}
