package sender

import (
	"cmp"
	"maps"
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
)

const (
	maxMachines = 10_000
	// The roll is called for watchLinger after each look. Its answers are spread so that at most 100 come in a second.
	watchLinger       = 5 * time.Second
	leastCallGap      = 2 * time.Second
	callGapPerMachine = 10 * time.Millisecond
	// callsMissed is how many calls a machine can leave unanswered before it counts as silent.
	callsMissed = 3
	// A machine that has gone is shown for this long, if it was sent anything.
	rememberFor = 15 * time.Minute
)

// machineTable keeps what is known of each receiving process, for whoever watches. No decision about sending rests
// on it. The zero value is ready.
type machineTable struct {
	byProcess                  map[wire.ReceiverID]*machineRecord
	watchedSince, watchedUntil time.Time
	callAt, sweptAt            time.Time
	gap                        time.Duration // the longest recent one between roll calls
}

type machineRecord struct {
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

// hear returns the machine's record, or one that is not kept if there is no room.
func (s *machineTable) hear(now time.Time, process wire.ReceiverID, address netip.Addr) *machineRecord {
	m := s.byProcess[process]
	if m == nil {
		if len(s.byProcess) >= maxMachines && now.Sub(s.sweptAt) > leastCallGap {
			s.sweep(now)
		}
		if s.byProcess == nil {
			s.byProcess = map[wire.ReceiverID]*machineRecord{}
		}
		m = &machineRecord{Presence: wire.Presence{Receiver: process}, address: address, firstHeard: now}
		if len(s.byProcess) < maxMachines {
			s.byProcess[process] = m
		}
	}
	m.heard = now
	return m
}

// turnTo makes a ticket the machine's latest, and reports whether it has yet to end there.
func (m *machineRecord) turnTo(t *wire.Ticket) bool {
	if m.Ticket != t.Number || m.name == "" {
		m.Presence = wire.Presence{Ticket: t.Number, Receiver: m.Receiver, Listening: m.Listening, Host: m.Host}
		m.name, m.outcome, m.detail, m.cancelled = t.Name, "", "", false
	}
	return m.outcome == ""
}

// busyElsewhere is for messages about files that wait their turn, which must not hide the one that it is getting.
func (m *machineRecord) busyElsewhere(open *transferTable, ticket uint32) bool {
	return m.Ticket != ticket && open.byTicket[m.Ticket] != nil && m.outcome == ""
}

// noteReport takes a report on an open ticket.
func (s *machineTable) noteReport(now time.Time, from netip.Addr, open *transferTable, report *wire.Report) {
	if report.Receiver == 0 {
		return
	}
	m, tk := s.hear(now, report.Receiver, from), open.byTicket[report.Ticket].ticket()
	if m.busyElsewhere(open, report.Ticket) || !m.turnTo(tk) {
		return
	}
	m.Loss, m.Unicast = report.Loss, report.Direct.Cookie != 0
	if !tk.Open {
		m.Share = max(m.Share, shareHeld(report, tk))
	}
}

func (s *machineTable) notePresence(now time.Time, from netip.Addr, open *transferTable, p *wire.Presence) {
	m := s.hear(now, p.Receiver, from)
	m.Host, m.Listening = p.Host, p.Listening
	t, checkIn := open.byTicket[p.Ticket], p.Identity.ID != 0
	if p.Receiving && t != nil && (!checkIn || !m.busyElsewhere(open, p.Ticket)) && m.turnTo(t.ticket()) {
		m.Presence = *p
	}
}

// noteReceipt takes a receipt for a transfer, which is nil if its ticket has closed.
func (s *machineTable) noteReceipt(now time.Time, process wire.ReceiverID, t *transfer, stored nakagg.Receipt) {
	m := s.hear(now, process, stored.Address)
	if stored.Receiver != process {
		m.identity = stored.Receiver
	}
	if t != nil {
		m.turnTo(t.ticket())
	}
	m.Host = stored.Host
	if m.Ticket == stored.Ticket {
		m.outcome, m.detail = Outcome(stored.Outcome), stored.Detail
	}
}

// noteCancel keeps the receipts that follow a cancel from looking like the machines' own failures.
func (s *machineTable) noteCancel(ticket uint32) {
	for _, m := range s.byProcess {
		if m.Ticket == ticket && m.outcome == "" {
			m.cancelled = true
		}
	}
}

// watch has the roll called for the next few seconds.
func (s *machineTable) watch(now time.Time) {
	if now.After(s.watchedUntil) {
		s.watchedSince = now
	}
	s.watchedUntil = now.Add(watchLinger)
}

// callRoll asks every listener to speak, if that is due, and returns when it next is.
func (s *machineTable) callRoll(now time.Time, open *transferTable, wires *wireSet, out *outbox) time.Time {
	if now.After(s.watchedUntil) {
		return now.Add(loop.Never)
	}
	if now.Before(s.callAt) {
		return s.callAt
	}
	machines := max(len(s.byProcess), open.largestAudience())
	gap := max(leastCallGap, time.Duration(machines)*callGapPerMachine)
	s.callAt, s.gap = now.Add(gap), max(gap, s.gap/2)
	call := &wire.RollCall{Spread: gap - leastCallGap/2}
	for l := range wires.lanes() {
		if !l.format.traits.HasPolls() {
			continue
		}
		out.send(l.format, call, l.to)
		if !l.broadcaster.Direct() {
			for _, to := range l.subnetBroadcasts() {
				out.send(l.format, call, to)
			}
		}
	}
	return s.callAt
}

// quiet reports whether a machine has left several calls unanswered.
func (s *machineTable) quiet(now time.Time, m *machineRecord) bool {
	patience := (callsMissed + 1) * max(s.gap, leastCallGap)
	return now.Sub(m.heard) > patience && now.Sub(s.watchedSince) > patience && !now.After(s.watchedUntil)
}

// sweep forgets machines that have gone, and processes that have a successor with their identity or at their address.
func (s *machineTable) sweep(now time.Time) {
	s.sweptAt = now
	newest, latest := map[netip.Addr]time.Time{}, map[wire.ReceiverID]*machineRecord{}
	for _, m := range s.byProcess {
		if other := latest[m.identity]; other == nil || m.heard.After(other.heard) {
			latest[m.identity] = m
		}
		if m.firstHeard.After(newest[m.address]) {
			newest[m.address] = m.firstHeard
		}
	}
	maps.DeleteFunc(s.byProcess, func(_ wire.ReceiverID, m *machineRecord) bool {
		quiet := s.quiet(now, m)
		replacedAtAddress := newest[m.address].After(m.heard) && (quiet || m.outcome != "" && !m.Listening)
		replacedByIdentity := m.identity != 0 && latest[m.identity] != m
		return replacedAtAddress || replacedByIdentity || quiet && m.name == "" || now.Sub(m.heard) > rememberFor
	})
}

// list returns the machines in no order.
func (s *machineTable) list(now time.Time, open *transferTable) []Machine {
	s.sweep(now)
	list := make([]Machine, 0, len(s.byProcess))
	for _, m := range s.byProcess {
		quiet := s.quiet(now, m)
		shown := Machine{
			Receiver: cmp.Or(m.identity, m.Receiver), Host: m.Host, Address: m.address,
			Listening: m.Listening && !quiet,
			Name:      m.name, Ticket: m.Ticket, Share: m.Share.Float(), Loss: m.Loss.Float(), Heard: m.heard,
		}
		shown.State, shown.Reason = m.state(quiet, open.byTicket[m.Ticket] != nil)
		if shown.State == MachineDone {
			shown.Share = 1
		}
		list = append(list, shown)
	}
	return list
}

func (m *machineRecord) state(quiet, open bool) (state MachineState, reason string) {
	switch {
	case m.name == "":
		return MachineIdle, ""
	case m.outcome == Delivered, m.outcome == Skipped:
		return MachineDone, m.detail
	case m.cancelled && !open:
		return MachineCancelled, ""
	case m.outcome != "":
		return MachineFailed, m.detail
	case !open:
		return MachineSilent, "the transfer ended with no receipt from it"
	case quiet:
		return MachineSilent, "it has stopped answering"
	case m.Unicast:
		return MachineUnicast, "multicast does not reach it or is much slower, or our packets are too large for the path"
	case m.Lagging:
		return MachineLagging, "it cannot keep up with the others, and is served after them"
	}
	return MachineReceiving, ""
}
