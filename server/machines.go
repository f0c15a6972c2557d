package server

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
)

// This file keeps what is known of each machine, for whoever watches. No decision about sending rests on it.

const (
	maxMachines = 10_000
	// The roll is called for watchLinger after each look. Its answers are spread so that at most 100 come in a second.
	watchLinger    = 5 * time.Second
	leastCallGap   = 2 * time.Second
	callGapPerHead = 10 * time.Millisecond
	// callsMissed is how many calls a machine can leave unanswered before it counts as silent.
	callsMissed = 3
	// A machine that has gone is shown for this long, if it was sent anything.
	rememberFor = 15 * time.Minute
)

// register is the machines that were heard. The zero value is ready.
type register struct {
	machines                   map[wire.ReceiverID]*machine
	watchedSince, watchedUntil time.Time
	callAt, sweptAt            time.Time
	gap                        time.Duration // the longest recent one between calls
}

type machine struct {
	wire.Presence                 // the latest, from whichever message
	identity      wire.ReceiverID // as in its receipts; 0 until it is known
	address       netip.Addr
	firstHeard    time.Time
	heard         time.Time
	name          string  // of the ticket; empty until it has had one
	outcome       Outcome // empty until that has ended
	detail        string
	cancelled     bool // the push was, before it had ended here
}

// hear returns the machine's entry, or one that is not kept if there is no room.
func (r *register) hear(now time.Time, id wire.ReceiverID, address netip.Addr) *machine {
	m := r.machines[id]
	if m == nil {
		if len(r.machines) >= maxMachines && now.Sub(r.sweptAt) > leastCallGap {
			r.sweep(now)
		}
		m = (&machine{address: address, firstHeard: now})
		if r.machines == nil {
			r.machines = map[wire.ReceiverID]*machine{}
		}
		m.Receiver = id
		if len(r.machines) < maxMachines {
			r.machines[id] = m
		}
	}
	m.heard = now
	return m
}

// turnTo makes a ticket the machine's latest, and reports whether it has yet to end there.
func (m *machine) turnTo(t *wire.Ticket) bool {
	if m.Ticket != t.Number || m.name == "" {
		m.Presence = wire.Presence{Ticket: t.Number, Receiver: m.Receiver, Listening: m.Listening, Host: m.Host}
		m.name, m.outcome, m.detail, m.cancelled = t.Name, "", "", false
	}
	return m.outcome == ""
}

// busyElsewhere is for messages about files that wait their turn, which must not hide the one that a machine is getting.
func (e *engine) busyElsewhere(m *machine, j *job) bool {
	other := e.byTicket[m.Ticket]
	return other != nil && other != j && m.outcome == ""
}

func (e *engine) noteReport(now time.Time, from netip.Addr, j *job, report *wire.Report) {
	if report.Receiver == 0 {
		return
	}
	m, t := e.register.hear(now, report.Receiver, from), j.file.Ticket()
	if e.busyElsewhere(m, j) || !m.turnTo(t) {
		return
	}
	m.Loss, m.Unicast = report.Loss, report.Direct.Cookie != 0
	if !t.Open {
		m.Share = max(m.Share, wire.FractionOf(float64(report.Held)/float64(max(t.Layout.Stripes(), 1))))
	}
}

func (e *engine) notePresence(now time.Time, from netip.Addr, p *wire.Presence) {
	m := e.register.hear(now, p.Receiver, from)
	m.Host, m.Listening = p.Host, p.Listening
	j, checkIn := e.byTicket[p.Ticket], p.Identity.ID != 0
	if p.Receiving && j != nil && (!checkIn || !e.busyElsewhere(m, j)) && m.turnTo(j.file.Ticket()) {
		m.Presence = *p
	}
}

func (e *engine) noteReceipt(now time.Time, process wire.ReceiverID, stored nakagg.Receipt) {
	m := e.register.hear(now, process, stored.Address)
	if stored.Receiver != process {
		m.identity = stored.Receiver
	}
	if j := e.byTicket[stored.Ticket]; j != nil {
		m.turnTo(j.file.Ticket())
	}
	m.Host = stored.Host
	if m.Ticket == stored.Ticket {
		m.outcome, m.detail = Outcome(stored.Outcome), stored.Detail
	}
}

// noteCancel keeps the receipts that follow a cancel from looking like the machines' own failures.
func (r *register) noteCancel(ticket uint32) {
	for _, m := range r.machines {
		if m.Ticket == ticket && m.outcome == "" {
			m.cancelled = true
		}
	}
}

// watch has the roll called for the next few seconds.
func (r *register) watch(now time.Time) {
	if now.After(r.watchedUntil) {
		r.watchedSince = now
	}
	r.watchedUntil = now.Add(watchLinger)
}

// callRoll calls it if that is due, and returns when it next is.
func (e *engine) callRoll(now time.Time) time.Time {
	r := &e.register
	if now.After(r.watchedUntil) {
		return now.Add(loop.Never)
	}
	if now.Before(r.callAt) {
		return r.callAt
	}
	heads := len(r.machines)
	for _, j := range e.jobs {
		heads = max(heads, len(j.peers))
	}
	gap := max(leastCallGap, time.Duration(heads)*callGapPerHead)
	r.callAt, r.gap = now.Add(gap), max(gap, r.gap/2)
	call := &wire.RollCall{Spread: gap - leastCallGap/2}
	for l := range e.lanes() {
		if l.format.codec.Traits().Basic {
			continue
		}
		e.reply(l.format, call, l.to)
		// That reaches a listener that multicast does not.
		if i := l.to.Interface; l.to.Address.Addr().IsMulticast() && i.Broadcasts() {
			e.reply(l.format, call, udp.Destination{Address: netip.AddrPortFrom(i.Broadcast(), l.to.Address.Port()), Interface: i})
		}
	}
	return r.callAt
}

// quiet reports whether a machine has left several calls unanswered.
func (r *register) quiet(now time.Time, m *machine) bool {
	patience := (callsMissed + 1) * max(r.gap, leastCallGap)
	return now.Sub(m.heard) > patience && now.Sub(r.watchedSince) > patience && !now.After(r.watchedUntil)
}

// sweep forgets machines that have gone, and processes that have a successor with their identity or at their address.
func (r *register) sweep(now time.Time) {
	r.sweptAt = now
	newest, latest := map[netip.Addr]time.Time{}, map[wire.ReceiverID]*machine{}
	for _, m := range r.machines {
		if other := latest[m.identity]; other == nil || m.heard.After(other.heard) {
			latest[m.identity] = m
		}
		if m.firstHeard.After(newest[m.address]) {
			newest[m.address] = m.firstHeard
		}
	}
	maps.DeleteFunc(r.machines, func(_ wire.ReceiverID, m *machine) bool {
		quiet := r.quiet(now, m)
		succeeded := newest[m.address].After(m.heard) && (quiet || m.outcome != "" && !m.Listening)
		return succeeded || m.identity != 0 && latest[m.identity] != m || quiet && m.name == "" || now.Sub(m.heard) > rememberFor
	})
}

// machines lists them in no order.
func (e *engine) machines(now time.Time) []control.Machine {
	e.register.sweep(now)
	list := make([]control.Machine, 0, len(e.register.machines))
	for _, m := range e.register.machines {
		quiet := e.register.quiet(now, m)
		shown := control.Machine{
			Receiver: fmt.Sprintf("%016x", uint64(cmp.Or(m.identity, m.Receiver))), Host: m.Host, Address: m.address, Listening: m.Listening && !quiet,
			Name: m.name, Ticket: m.Ticket, Share: m.Share.Float(), Loss: m.Loss.Float(), Heard: m.heard,
		}
		shown.State, shown.Reason = m.state(quiet, e.byTicket[m.Ticket] != nil)
		if shown.State == control.MachineDone {
			shown.Share = 1
		}
		list = append(list, shown)
	}
	return list
}

func (m *machine) state(quiet, open bool) (state control.MachineState, reason string) {
	switch {
	case m.name == "":
		return control.MachineIdle, ""
	case m.outcome == Delivered, m.outcome == Skipped:
		return control.MachineDone, m.detail
	case m.cancelled && !open:
		return control.MachineCancelled, ""
	case m.outcome != "":
		return control.MachineFailed, m.detail
	case !open:
		return control.MachineSilent, "the transfer ended with no receipt from it"
	case quiet:
		return control.MachineSilent, "it has stopped answering"
	case m.Unicast:
		return control.MachineUnicast, "multicast does not reach it, or our packets are too large for the path"
	case m.Lagging:
		return control.MachineLagging, "it cannot keep up with the others, and is served after them"
	}
	return control.MachineReceiving, ""
}

func sortMachines(list []control.Machine) {
	slices.SortFunc(list, func(a, b control.Machine) int {
		return cmp.Or(a.Address.Compare(b.Address), cmp.Compare(a.Receiver, b.Receiver))
	})
}
