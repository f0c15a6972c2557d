// Package sender is the server's protocol logic. An [Engine] takes packets, merged plans and the time, and gives back
// packets, windows to merge and its next deadline. It owns no socket, clock or goroutine: package server runs it on
// real ones, and package sim on simulated ones.
//
// Each open ticket is a transfer (transfer.go). It has a route on each lane (lanes.go), where package broadcast
// sends it, and a record of each receiver (peers.go). Packets come in through incoming.go and leave through
// [Engine.Step]. A transfer begins in pushing.go or pulling.go, and ends in lifecycle.go.
package sender

import (
	"cmp"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/nakagg"
	"github.com/coherentcast/cfdp/ticket"
)

// Config sets an engine up.
type Config struct {
	Wires     []Wire        // at least one; pushes go on the first
	Ceiling   float64       // for each interface, in bytes a second; 0 is none
	PacketGap time.Duration // the least time between packets to a group
	NoPacking bool          // never compress
	Group     netip.Addr    // for tickets to name, unless it is the default

	Allow  []netip.Prefix // if any are given, packets from elsewhere are ignored
	Served Served         // nil if nothing can be pulled
	Logger *slog.Logger   // nil logs nothing

	// Background, if set, reads what is not in memory, so that no call waits for a file's disk. Step after its Wake.
	Background ticket.Background

	// OnReceipt, if set, is told of each receipt that says something new, once it is stored. It must not block.
	OnReceipt func(Receipt)
	// Untold, if set, is how many of those the caller has yet to deal with. While that is too many, no more are taken.
	Untold func() int
	// Full, if set, is asked in Step whether an interface has yet to take earlier packets. Its lanes then stand still,
	// and the caller steps again once it has.
	Full func(*udp.Interface) bool
	// Announce, if valid, is one more address for beacons, which one-way pushes then have too.
	Announce netip.Addr
	// Rank, if set, says how good a card is. Of several on one LAN, the highest carries the data; or else the first.
	Rank func(*udp.Interface) int
}

// Engine sends any number of files to any number of receivers. It is not safe for concurrent use.
type Engine struct {
	Sent SentLog

	config Config
	log    throttledLog

	wires     wireSet
	transfers transferTable
	pulls     pullServer
	unicast   unicaster
	machines  machineTable
	inbox     receiptInbox
	outbox    outbox

	window  nakagg.Window // what the next merge will store
	merging *merge        // nil while the aggregator is idle

	totals    Totals    // of packets and receipts; the bytes are counted by the transfers
	keyNotice keyNotice // the latest
	stopped   error
}

// throttledLog is a log with a limit for the lines that the network can cause.
type throttledLog struct {
	*slog.Logger
	loop.Throttle
}

// merge is a window that the aggregator has, with what waits on it.
type merge struct {
	window  nakagg.Window
	waiting []*broadcast.Transfer // for the window's plans, in their order
	senders []receiptSender       // of the window's receipts, in their order
}

// New returns an engine with nothing to send. Each wire needs a lane before any other call.
func New(config Config) *Engine {
	e := &Engine{config: config, wires: newWireSet(config)}
	e.log.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	e.Sent = SentLog{group: config.Group, ceiling: config.Ceiling, stays: config.Served != nil}
	e.inbox.untold = config.Untold
	e.transfers = transferTable{byTicket: map[uint32]*transfer{}, group: config.Group, window: &e.window, log: &e.log}
	e.transfers.background = config.Background
	e.pulls = pullServer{served: config.Served, transfers: &e.transfers, outbox: &e.outbox, log: &e.log}
	e.unicast = newUnicaster(&e.wires, &e.outbox, &e.log, e.config.Announce)
	return e
}

// Output is what the caller of [Engine.Step] has to do.
type Output struct {
	Packets  []Packets      // to send in this order; they are valid until the next Step
	Window   *nakagg.Window // to merge, and then call Merged; may be nil
	Deadline time.Time      // when to step again, if no other call comes first
	Finished bool           // the engine was shut down, and has nothing left to say or store
}

// Step returns what may be sent now. Call it after any other call, and at its deadline.
func (e *Engine) Step(now time.Time) Output {
	e.outbox.reset()
	e.wires.dropIdleLanes()
	e.wires.shareCeiling()
	e.transfers.agePushes(now)
	deadline := e.Sent.beat(now, e.wires.formats[0])
	for l := range e.wires.lanes() {
		if e.config.Full != nil && e.config.Full(l.to.Interface) {
			continue
		}
		l.batch.Reset()
		deadline = loop.Earlier(deadline, l.broadcaster.Fill(now, &l.batch))
		if !l.gone {
			e.outbox.add(l.format, &l.batch, l.to)
		}
	}
	deadline = loop.Earlier(deadline, e.turnCarousel(now))
	deadline = loop.Earlier(deadline, e.machines.callRoll(now, &e.transfers, &e.wires, &e.outbox))
	for _, t := range slices.Backward(e.transfers.all) { // one may end, and leave the slice
		deadline = loop.Earlier(deadline, e.tend(now, t))
	}
	var window *nakagg.Window
	if e.merging == nil {
		deadline = loop.Earlier(deadline, e.startMerge(now))
		if e.merging != nil {
			window = &e.merging.window
		}
	}
	return Output{
		Packets: e.outbox.drain(), Window: window, Deadline: deadline, Finished: e.stopped != nil && e.merging == nil,
	}
}

// startMerge begins a merge if there is anything to store, and returns when more will be ready.
func (e *Engine) startMerge(now time.Time) time.Time {
	var waiting []*broadcast.Transfer
	deadline := now.Add(loop.Never)
	for l := range e.wires.lanes() {
		var due time.Time
		waiting, due = l.broadcaster.Collect(now, &e.window, waiting)
		deadline = loop.Earlier(deadline, due)
	}
	senders, due := e.inbox.collect(now, &e.window)
	if !e.window.Empty() {
		e.merging, e.window = &merge{e.window, waiting, senders}, nakagg.Window{}
	}
	return loop.Earlier(deadline, due)
}

// Merged takes the plans for the window that Step returned. Its receipts are now stored, so they count.
func (e *Engine) Merged(now time.Time, plans []nakagg.Plan) {
	m := e.merging
	e.merging = nil
	for i, sending := range m.waiting {
		sending.Adopt(plans[i])
	}
	acks := ackBatch{outbox: &e.outbox, relays: e.wires.relays}
	for i, stored := range m.window.Receipts {
		news := e.countReceipt(now, m.senders[i], stored)
		// A refusal is a check-in, and an ack of it would be taken for a later receipt's.
		if stored.Outcome != string(Refused) {
			acks.add(stored.Ticket, m.senders[i], news)
		}
	}
	acks.send()
}

// MergeFailed takes the place of Merged. Nothing can be repaired without the aggregator, so the engine shuts down.
func (e *Engine) MergeFailed(now time.Time, why error) {
	e.ShutDown(now, why)
	e.merging = nil
}
