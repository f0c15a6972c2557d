package control

import (
	"net/netip"
	"time"
)

// Live is what the sender is doing at one moment.
type Live struct {
	At        time.Time      `json:"at"`
	Transfers []LiveTransfer `json:"transfers"` // pushes and pulls that are open, oldest first
	Machines  []Machine      `json:"machines"`  // in order of address
	// Unlisted is how many more machines are known than are listed.
	Unlisted int `json:"unlisted"`
}

// LiveTransfer is an open ticket. Its size is -1 while a stream has not ended.
type LiveTransfer struct {
	Progress
	Job     int64 `json:"job,omitempty"` // its id in the queue, if it is there
	Pushed  bool  `json:"pushed"`
	Started bool  `json:"started"` // it no longer waits behind others
	Active  bool  `json:"active"`  // it has something to send
	// Share is how far it has got, from 0 to 1: the mean over its machines, or the share sent while none has said.
	Share float64 `json:"share"`
	// Unicast is what sending the same to each machine alone would have cost by now, headers included.
	Unicast int64 `json:"unicast_bytes"`
	// Wanted cuts the file into at most WantedCells equal parts, and gives for each the percentage of its blocks
	// that the aggregator's plan still holds.
	Wanted []int `json:"wanted"`
}

// WantedCells is the most cells in a map of wanted blocks.
const WantedCells = 200

// MachineState is what a machine is doing.
type MachineState string

// The states.
const (
	MachineIdle      MachineState = "idle" // it listens, and has had nothing from us
	MachineReceiving MachineState = "receiving"
	MachineLagging   MachineState = "lagging"
	MachineUnicast   MachineState = "unicast"
	MachineDone      MachineState = "done"
	MachineCancelled MachineState = "cancelled" // its push was, before it had the file
	MachineSilent    MachineState = "silent"
	MachineFailed    MachineState = "failed"
)

// Machine is one receiving process, with its latest transfer. Host and Reason may be that machine's own words.
type Machine struct {
	Receiver  string       `json:"receiver"` // as in a receipt
	Host      string       `json:"host"`     // empty until it has said
	Address   netip.Addr   `json:"address"`
	State     MachineState `json:"state"`
	Reason    string       `json:"reason,omitempty"`
	Listening bool         `json:"listening"` // it is ready for a push
	Name      string       `json:"name,omitempty"`
	Ticket    uint32       `json:"ticket,omitempty"`
	Share     float64      `json:"share"` // of the file that it has, from 0 to 1
	Loss      float64      `json:"loss"`  // of packets, from 0 to 1
	Heard     time.Time    `json:"heard"`
}

// Totals counts since the server started. Open and Receiving are the present numbers.
type Totals struct {
	Sent, SentRepair           int64 // bytes on the wire
	Reports, Rejected          int64 // packets that came in
	Delivered, Failed, Skipped int64 // receipts
	Open, Receiving            int   // tickets, and their receivers that have not ended
}
