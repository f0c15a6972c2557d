package sender

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
)

// keptProcesses is how many of a receiver's processes are told apart.
const keptProcesses = 4

// peer is one transfer's record of a receiver. A receiver is a destination on a machine, and may be one process
// after another.
type peer struct {
	id        wire.ReceiverID   // its key in the table and in the database
	processes []wire.ReceiverID // that have given id as their identity, the newest last
	process   wire.ReceiverID   // that last checked in or sent a receipt
	ended     wire.ReceiverID   // the process that gave the outcome

	address           netip.Addr
	firstHeard, heard time.Time
	share             wire.Fraction
	relayed           bool   // its last report came by a concentrator
	waiting           bool   // it is busy, and has yet to begin
	floor             uint32 // it needs no stripe below this
	floorAt           time.Time

	outcome Outcome // Silent until it has ended
	host    string
	detail  string
	text    int // bytes of those two that count against the budget
}

func (p *peer) machine() machineKey {
	return machineKey{p.host, p.address}
}

// peerTable is the receivers of one transfer. It is ready once it has joined a budget.
type peerTable struct {
	byID      map[wire.ReceiverID]*peer // by identity, or by process where that has given none
	byProcess map[wire.ReceiverID]*peer // the processes that have given one
	nameless  namelessPeers
	counts    map[Outcome]int // Silent counts those that have not ended
	named     recipients

	joinedAt  time.Time // when a process was last heard for the first time
	pendingAt time.Time // when a peer that has not ended was last heard

	budget     *peerBudget
	text       int  // its share of the budget's
	overflowed bool // some peers were forgotten, or never remembered
}

// find returns the record for a process or an identity, or nil.
func (s *peerTable) find(id wire.ReceiverID) *peer {
	return cmp.Or(s.byProcess[id], s.byID[id])
}

// findOrAdd always returns a record. One for which there is no room is not counted, since it could be counted twice.
func (s *peerTable) findOrAdd(now time.Time, id wire.ReceiverID, address netip.Addr) (p *peer, counted bool) {
	if known := s.find(id); known != nil {
		return known, true
	}
	p = &peer{id: id, process: id, address: address, firstHeard: now, heard: now, outcome: Silent}
	if !s.budget.takePeer(s) {
		return p, false
	}
	s.byID[id], s.joinedAt = p, now
	s.counts[Silent]++
	return p, true
}

// findOrAddProcess is findOrAdd for a process that has not said which receiver it is.
func (s *peerTable) findOrAddProcess(now time.Time, process wire.ReceiverID, address netip.Addr) *peer {
	if known := s.find(process); known != nil {
		return known
	}
	p, counted := s.findOrAdd(now, process, address)
	if counted {
		s.nameless.add(p)
	}
	return p
}

func (s *peerTable) forget(p *peer) {
	s.setText(p, "", "")
	s.counts[p.outcome]--
	s.budget.returnPeer()
	delete(s.byID, p.id)
	s.nameless.remove(p)
	for _, process := range p.processes {
		delete(s.byProcess, process)
	}
}

// takers counts the receivers that have not refused.
func (s *peerTable) takers() int {
	return len(s.byID) - s.counts[Refused]
}

func (s *peerTable) hear(now time.Time, p *peer) {
	if p.outcome == Silent {
		p.heard, s.pendingAt = now, now
	}
}

// identify is findOrAdd for a process that may say which receiver it is.
func (s *peerTable) identify(
	now time.Time, process wire.ReceiverID, identity wire.Identity, address netip.Addr,
) (p *peer, counted bool) {
	unnamed := s.byID[process]
	if identity.ID == 0 || s.byProcess[process] != nil || unnamed != nil && unnamed.outcome != Silent {
		p, counted = s.findOrAdd(now, process, address)
		p.process = process
		return p, counted
	}
	if unnamed != nil {
		s.forget(unnamed)
	}
	for _, predecessor := range s.nameless.silentSince(address, now.Add(-identity.Uptime), s.byID[identity.ID] != nil) {
		s.forget(predecessor)
	}
	joinedAt := s.joinedAt
	p, counted = s.findOrAdd(now, s.keyFor(now, identity, address), address)
	p.process, p.address, p.floor, s.joinedAt = process, address, 0, now
	if unnamed != nil {
		p.share, p.floor, p.floorAt, s.joinedAt = unnamed.share, unnamed.floor, unnamed.floorAt, joinedAt
	}
	if !counted {
		return p, false
	}
	if len(p.processes) == keptProcesses {
		delete(s.byProcess, p.processes[0])
		p.processes = slices.Delete(p.processes, 0, 1)
	}
	p.processes, s.byProcess[process] = append(p.processes, process), p
	return p, true
}

// keyFor tells apart clones that have even their cards' addresses in common: they run at the same time,
// at different addresses.
func (s *peerTable) keyFor(now time.Time, identity wire.Identity, address netip.Addr) wire.ReceiverID {
	clone := identity.ID ^ nakagg.ReceiverAt(netip.AddrPortFrom(address, 0))
	first := s.byID[identity.ID]
	overlaps := first != nil && first.address != address && first.heard.After(now.Add(-identity.Uptime))
	if overlaps || s.byID[clone] != nil {
		return clone
	}
	return identity.ID
}

func (s *peerTable) setOutcome(p *peer, outcome Outcome) {
	s.counts[p.outcome]--
	s.counts[outcome]++
	p.outcome = outcome
}

// setText keeps a peer's words if there is room.
func (s *peerTable) setText(p *peer, host, detail string) {
	s.budget.returnText(p.text)
	s.text -= p.text
	p.host, p.detail, p.text = host, detail, len(host)+len(detail)
	if !s.budget.takeText(p.text) {
		// A named recipient must not be listed as absent, and this copy of its name costs nothing.
		p.host, p.detail, p.text = s.named.nameOf(p.machine()), "", 0
	}
	s.text += p.text
}

// leastMissed picks one of a few peers at random: if it can one that lacks the file, and then the longest quiet.
func (s *peerTable) leastMissed() (victim *peer) {
	seen := 0
	for _, p := range s.byID {
		switch {
		case victim == nil:
			victim = p
		case (p.outcome == Delivered) != (victim.outcome == Delivered):
			if victim.outcome == Delivered {
				victim = p
			}
		case p.heard.Before(victim.heard):
			victim = p
		}
		seen++
		if seen == evictionSample {
			break
		}
	}
	return victim
}
