package server

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
)

// This file keeps a job's account of each receiver. A receiver is a destination on a machine, and may be
// one process after another.

// keptProcesses is how many of a receiver's processes are told apart.
const keptProcesses = 4

type peer struct {
	id        wire.ReceiverID   // its key in job.peers and in the database
	processes []wire.ReceiverID // that have given id as their identity, the newest last
	process   wire.ReceiverID   // that last checked in or sent a receipt
	ended     wire.ReceiverID   // the process that gave the outcome

	address           netip.Addr
	firstHeard, heard time.Time
	share             wire.Fraction
	waiting           bool // it is busy, and has yet to begin
	floor             uint32
	floorAt           time.Time

	outcome Outcome // Silent until it has ended
	host    string
	detail  string
	text    int // bytes of those two that count against the roll
}

// findPeer returns the entry for a process or an identity, or nil.
func (j *job) findPeer(id wire.ReceiverID) *peer {
	return cmp.Or(j.processes[id], j.peers[id])
}

// peer finds or makes a receiver's entry. One for which there is no room is not counted, since it could be counted twice.
func (j *job) peer(now time.Time, id wire.ReceiverID, address netip.Addr) (p *peer, counted bool) {
	if known := j.findPeer(id); known != nil {
		return known, true
	}
	p = &peer{id: id, process: id, address: address, firstHeard: now, heard: now, outcome: Silent}
	if !j.roll.makeRoom(j) {
		return p, false
	}
	j.peers[id], j.joinedAt = p, now
	j.counts[Silent]++
	j.roll.peers++
	return p, true
}

func (j *job) forget(p *peer) {
	j.setText(p, "", "")
	j.counts[p.outcome]--
	j.roll.peers--
	delete(j.peers, p.id)
	for _, process := range p.processes {
		delete(j.processes, process)
	}
}

// takers counts the receivers that have not refused.
func (j *job) takers() int {
	return len(j.peers) - j.counts[Refused]
}

func (j *job) hear(now time.Time, p *peer) {
	if p.outcome == Silent {
		p.heard, j.pendingAt = now, now
	}
}

// identify is peer for a process that may say which receiver it is.
func (j *job) identify(now time.Time, process wire.ReceiverID, identity wire.Identity, address netip.Addr) (p *peer, counted bool) {
	unnamed := j.peers[process]
	if identity.ID == 0 || j.processes[process] != nil || unnamed != nil && unnamed.outcome != Silent {
		p, counted = j.peer(now, process, address)
		p.process = process
		return p, counted
	}
	if unnamed != nil {
		j.forget(unnamed)
	}
	joinedAt := j.joinedAt
	p, counted = j.peer(now, j.keyFor(now, identity, address), address)
	p.process, p.address, p.floor, j.joinedAt = process, address, 0, now
	if unnamed != nil {
		p.share, p.floor, p.floorAt, j.joinedAt = unnamed.share, unnamed.floor, unnamed.floorAt, joinedAt
	}
	if !counted {
		return p, false
	}
	if len(p.processes) == keptProcesses {
		delete(j.processes, p.processes[0])
		p.processes = slices.Delete(p.processes, 0, 1)
	}
	p.processes, j.processes[process] = append(p.processes, process), p
	return p, true
}

// keyFor tells apart clones that have even their cards' addresses in common: they run at the same time, at different addresses.
func (j *job) keyFor(now time.Time, identity wire.Identity, address netip.Addr) wire.ReceiverID {
	clone := identity.ID ^ nakagg.ReceiverAt(netip.AddrPortFrom(address, 0))
	first := j.peers[identity.ID]
	if j.peers[clone] != nil || first != nil && first.address != address && first.heard.After(now.Add(-identity.Uptime)) {
		return clone
	}
	return identity.ID
}

// checkIn takes the word of a receiver that has begun or is waiting to. The push stays open for it.
func (j *job) checkIn(now time.Time, p *peer, m *wire.Presence) {
	// One that has failed may be trying again, unless this was overtaken by its receipt.
	again := m.Identity.ID != 0 && (p.ended != m.Receiver || now.Sub(p.heard) > overtakenWithin)
	if p.outcome == Delivered || p.outcome != Silent && !again {
		return
	}
	j.setOutcome(p, Silent)
	j.setText(p, m.Host, "")
	j.hear(now, p)
	p.share, p.waiting, j.askedAt = m.Share, m.Waiting, now
}

func (j *job) setOutcome(p *peer, outcome Outcome) {
	j.counts[p.outcome]--
	j.counts[outcome]++
	p.outcome = outcome
}

// conclude takes a stored receipt, and reports whether it says anything new.
func (j *job) conclude(now time.Time, stored nakagg.Receipt) (Receipt, bool) {
	p, counted := j.peer(now, stored.Receiver, stored.Address)
	outcome := Outcome(stored.Outcome)
	news := p.outcome != outcome && p.outcome != Delivered
	if (news || p.ended != p.process) && outcome != Refused {
		for _, r := range j.routes {
			r.transfer.Leave(now, p.process)
		}
	}
	p.ended = p.process
	if !news {
		return Receipt{}, false
	}
	told := *p
	told.outcome, told.host, told.detail, told.heard = outcome, stored.Host, stored.Detail, stored.At
	if counted {
		p.heard = stored.At
		j.setOutcome(p, outcome)
		j.setText(p, stored.Host, stored.Detail)
	}
	if j.push == nil {
		j.askedAt = now
	} else if outcome == Delivered {
		j.push.confirm(&told)
	}
	return j.receipt(&told), true
}

// cutOff marks the receivers that are still there as a push ends early, so that they are not taken for lost.
func (j *job) cutOff(now time.Time) {
	since, quiet := j.quietSince()
	deserted := quiet && now.Sub(since) > time.Second // all have been asked to speak
	patience := j.checkInGap()*2 + time.Second
	for _, p := range j.peers {
		overdue := len(p.processes) > 0 && now.Sub(p.heard) > patience
		if p.outcome == Silent && !overdue && (!deserted || p.waiting) {
			j.setOutcome(p, Cancelled)
		}
	}
}

// checkInGap is the longest that a receiver may take it to be. Polls round the audience up to a power of two.
func (j *job) checkInGap() time.Duration {
	return wire.CheckInGap(2 * max(len(j.peers), j.push.options.Expect))
}

func (j *job) receipt(p *peer) Receipt {
	t := j.file.Ticket()
	r := Receipt{Ticket: t.Number, Name: t.Name, Host: p.host, Address: p.address, Outcome: p.outcome, Detail: p.detail, At: p.heard, receiver: uint64(p.id)}
	switch {
	case p.outcome != Silent && p.outcome != Cancelled:
	case p.waiting:
		r.Detail = "it was busy, and had not begun"
	case t.Open || j.format.codec.Traits().Basic:
	case p.share.Float() == 1:
		r.Detail = "all of it had come, and it was still storing it or running its command"
	case p.outcome == Silent:
		r.Detail = fmt.Sprintf("last heard at %d%%", int(100*p.share.Float()))
	default:
		r.Detail = fmt.Sprintf("the push ended when it had %d%%", int(100*p.share.Float()))
	}
	return r
}

// receipts lists every receiver that was heard. A process that gave no identity and fell silent is left out if
// a later one at its address has ended, since that is all that shows a restart.
func (j *job) receipts() []Receipt {
	restarted := map[netip.Addr]time.Time{}
	for _, p := range j.peers {
		if p.confirmed() && p.firstHeard.After(restarted[p.address]) {
			restarted[p.address] = p.firstHeard
		}
	}
	var receipts []Receipt
	for _, p := range j.peers {
		if p.confirmed() || len(p.processes) > 0 || !restarted[p.address].After(p.heard) {
			receipts = append(receipts, j.receipt(p))
		}
	}
	if j.push != nil {
		receipts = append(receipts, j.absent()...)
	}
	if t := j.file.Ticket(); j.overflowed {
		receipts = append(receipts, Receipt{Ticket: t.Number, Name: t.Name, Host: "others", Outcome: Silent,
			Detail: "more receivers were heard than can be counted; if they are strangers, use --allow or --key-file"})
	}
	slices.SortStableFunc(receipts, func(a, b Receipt) int { return cmp.Or(a.Address.Compare(b.Address), a.At.Compare(b.At)) })
	return receipts
}

// machineKey is the same for all destinations on a machine.
type machineKey struct {
	host    string
	address netip.Addr
}

func (p *peer) machine() machineKey {
	return machineKey{p.host, p.address}
}

// confirmed reports whether the outcome is the receiver's own word.
func (p *peer) confirmed() bool {
	return p.outcome != Silent && p.outcome != Cancelled
}
