package sender

import (
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
)

// Snapshot is what the engine is doing at one moment.
type Snapshot struct {
	Transfers    []OpenTransfer    // oldest first
	Destinations []udp.Destination // of the lanes
	Totals       Totals
}

// OpenTransfer is the state of an open ticket.
type OpenTransfer struct {
	Status
	ID     int64       // its key in the database
	Job    int64       // its id in the queue, if it is there
	Layout wire.Layout // of a stream that has not ended, as far as it was sent

	// Only Watch fills these in.
	Share   float64 // from 0 to 1: the mean over its machines, or the share sent while none has said
	Unicast int64   // what sending the same to each machine alone would have cost by now, headers included
}

// Totals counts since the engine started. Open and Receiving are the present numbers.
type Totals struct {
	Sent, SentRepair           int64 // bytes on the wire
	Reports, Rejected          int64 // packets that came in
	Delivered, Failed, Skipped int64 // receipts
	Open, Receiving            int   // tickets, and their receivers that have not ended
}

// MachineState is what a machine is doing, in the HTTP API's words.
type MachineState string

// The states.
const (
	MachineIdle      MachineState = "idle"
	MachineReceiving MachineState = "receiving"
	MachineLagging   MachineState = "lagging"
	MachineUnicast   MachineState = "unicast"
	MachineDone      MachineState = "done"
	MachineCancelled MachineState = "cancelled"
	MachineSilent    MachineState = "silent"
	MachineFailed    MachineState = "failed"
)

// Machine is one receiving process, with its latest transfer.
type Machine struct {
	Receiver    wire.ReceiverID
	Host        string
	Address     netip.Addr
	State       MachineState
	Reason      string
	Listening   bool
	Name        string
	Ticket      uint32
	Share, Loss float64
	Heard       time.Time
}

// Room is a snapshot with the machines.
type Room struct {
	Snapshot
	Machines []Machine // in no order
	Unlisted int       // how many more are known
}

func (t *Totals) count(outcome Outcome) {
	switch outcome {
	case Delivered:
		t.Delivered++
	case Skipped:
		t.Skipped++
	case Failed:
		t.Failed++
	}
}

// Snapshot changes nothing.
func (e *Engine) Snapshot(now time.Time) Snapshot {
	s := Snapshot{Totals: e.totals}
	s.Totals.Sent, s.Totals.SentRepair, s.Totals.Open = e.transfers.sent, e.transfers.sentRepair, len(e.transfers.all)
	for _, t := range e.transfers.all {
		open := OpenTransfer{Status: t.status(now), ID: t.id, Layout: t.ticket().Layout}
		if t.push != nil {
			open.Job = t.push.jobID
		}
		if open.Size < 0 {
			open.Layout.Size = open.Passed
		}
		s.Transfers = append(s.Transfers, open)
		s.Totals.Sent += open.Sent
		s.Totals.SentRepair += open.SentRepair
		s.Totals.Receiving += open.Receiving
	}
	for l := range e.wires.lanes() {
		if !l.gone && l.standsBy == nil {
			s.Destinations = append(s.Destinations, l.to)
		}
	}
	return s
}

// Watch is Snapshot for somebody who looks at the machines. For a few seconds after it, they are asked to speak.
func (e *Engine) Watch(now time.Time) Room {
	e.machines.watch(now)
	room := Room{
		Snapshot: e.Snapshot(now), Machines: e.machines.list(now, &e.transfers),
		Unlisted: max(e.transfers.largestAudience()-maxMachines, 0),
	}
	type tally struct{ machines, shares, partial float64 }
	tallies := map[uint32]tally{}
	for _, m := range room.Machines {
		t := tallies[m.Ticket]
		if m.State != MachineDone {
			t.partial += m.Share
		}
		if m.State != MachineFailed {
			t.machines, t.shares = t.machines+1, t.shares+m.Share
		}
		tallies[m.Ticket] = t
	}
	for i := range room.Transfers {
		t := &room.Transfers[i]
		tally := tallies[t.Ticket]
		t.Share = min(float64(t.Passed)/float64(max(t.Layout.Size, 1)), 1)
		if tally.machines > 0 {
			t.Share = tally.shares / tally.machines
		}
		group := e.transfers.all[i].format.group[0].to.Address.Addr()
		headers := float64(udp.Overhead(group)) / float64(t.Layout.BlockSize)
		t.Unicast = int64((float64(t.Delivered) + tally.partial) * float64(t.Layout.Size) * (1 + headers))
	}
	return room
}
