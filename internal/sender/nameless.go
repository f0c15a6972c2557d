package sender

import (
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

// This file sees through restarts of processes that have not said which receiver they are. A report carries no
// identity, so that holds for every process until its first check-in, and for good in the first release. All that
// shows a restart then is that one process follows another at an address.

// namelessPeers finds such peers by their address. It keeps the last few at each. The zero value is ready.
type namelessPeers map[netip.Addr][]*peer

func (n *namelessPeers) add(p *peer) {
	if *n == nil {
		*n = namelessPeers{}
	}
	others := (*n)[p.address]
	(*n)[p.address] = append(others[max(len(others)+1-keptProcesses, 0):], p)
}

func (n *namelessPeers) remove(p *peer) {
	rest := slices.DeleteFunc((*n)[p.address], func(other *peer) bool { return other == p })
	if len(rest) == 0 {
		delete(*n, p.address)
	} else {
		(*n)[p.address] = rest
	}
}

// relayDelay is longer than a chain of two concentrators holds a report.
const relayDelay = time.Second

// silentSince returns those at an address that have neither ended nor spoken since a process began there. Where that
// is known to be a restart, a report that a concentrator brought soon afterwards is taken to be from before.
func (n *namelessPeers) silentSince(address netip.Addr, began time.Time, restarted bool) (silent []*peer) {
	for _, p := range (*n)[address] {
		if p.outcome == Silent && (p.heard.Before(began) || restarted && p.relayed && p.heard.Sub(began) < relayDelay) {
			silent = append(silent, p)
		}
	}
	return silent
}

// restarts has what shows, as a transfer ends, which of its peers at each address are one receiver.
type restarts struct {
	lastBegan map[netip.Addr]time.Time // when the newest was first heard
	firstLost map[netip.Addr]time.Time // when one was last heard that has failed, or has an identity and no outcome
}

func restartsAmong(peers map[wire.ReceiverID]*peer) restarts {
	r := restarts{map[netip.Addr]time.Time{}, map[netip.Addr]time.Time{}}
	for _, p := range peers {
		if p.firstHeard.After(r.lastBegan[p.address]) {
			r.lastBegan[p.address] = p.firstHeard
		}
		lacks := p.outcome == Failed || !p.outcome.confirmed() && len(p.processes) > 0
		if lost, some := r.firstLost[p.address]; lacks && (!some || p.heard.Before(lost)) {
			r.firstLost[p.address] = p.heard
		}
	}
	return r
}

// coveredByAnother reports whether a peer has neither an identity nor an outcome, and came before another or after
// one that lacks the file. That other one then stands for the receiver.
func (r restarts) coveredByAnother(p *peer) bool {
	if p.outcome.confirmed() || len(p.processes) > 0 {
		return false
	}
	lost, some := r.firstLost[p.address]
	return r.lastBegan[p.address].After(p.heard) || some && !lost.After(p.firstHeard)
}
