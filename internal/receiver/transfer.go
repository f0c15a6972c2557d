package receiver

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

// Ways in which a transfer ends without its file.
var (
	ErrStalled    = errors.New("no progress")
	ErrSuperseded = errors.New("the file changed on the sender")
	ErrDisplaced  = errors.New("its sender fell silent, and another push took its place")
	ErrSkipped    = errors.New("skipped")
	ErrNoRoom     = errors.New("the disk is full")
	ErrOutrun     = errors.New("the stream has gone on, and the sender no longer has what is missing here; " +
		"start receivers first, or send with --gather or a larger --spool")

	errClosed    = errors.New("the sender has closed the transfer; have the file sent again")
	errBadHashes = errors.New("what arrives keeps failing its hash; check the sender's file and both machines' memory")
	errBadRoot   = errors.New("what was passed on does not add up to the sender's root hash; do not use it")
)

type state int

const (
	receiving  state = iota
	committing       // the file is verified, and the sink is giving it its name
	discarding       // it has failed, and the sink is being abandoned
)

// Transfer is one ticket at one receiver. This file has its life cycle, and datapath.go the way of its content.
//
// Each part below is the only writer of its own fields. Others may read them, and change them through its methods.
type Transfer struct {
	// Missed tells Host.Ended that this is the one report of a one-way push which is not here.
	Missed bool

	local  *endpoint
	ticket wire.Ticket // the parts point to it, since a stream's size and the root hash come later
	pulled bool        // it was asked for by name

	state       state
	opened      bool // the sink is open
	sinkFailed  bool
	err         error
	kept        bool
	dropsBefore uint32 // the endpoint's hostDrops when it began

	contact    contact
	disk       diskQueue
	chunks     chunks
	pipe       pipeWindow
	pieces     pieceJoiner
	early      earlyArrivals
	assembler  assembler
	bands      bandSet
	zeros      zeroFiller
	scan       deltaScan
	checkpoint checkpoint
	reporter   reporter
	classic    classicReporter
	checkIns   checkInTimer
	pass       passMeter
}

// newTransfer connects the parts. Each points to the others that it uses.
func newTransfer(local *endpoint, now time.Time, from netip.AddrPort, m *wire.Ticket, sink Sink) *Transfer {
	t := &Transfer{local: local, ticket: *m, dropsBefore: local.hostDrops}
	ticket, layout := &t.ticket, &t.ticket.Layout
	disk, chunks, pipe, pending := &t.disk, &t.chunks, &t.pipe, &t.scan.pending
	mute, hashed := local.config.Silent || m.OneWay, local.traits.HasHashes()

	t.contact = newContact(now, from)
	t.disk = diskQueue{tasks: &local.tasks, transfer: t, sink: sink, layout: layout}
	t.chunks.layout = layout
	t.early = earlyArrivals{pool: &local.pool, ticket: ticket}
	t.pipe = pipeWindow{ticket: ticket, chunks: chunks, disk: disk, needsProof: hashed}
	t.assembler = assembler{
		layout: layout, chunks: chunks, pipe: pipe, scan: pending, pool: &local.pool, disk: disk, bands: &t.bands,
		oneWay: m.OneWay, mute: mute, hasPolls: local.traits.HasPolls(),
		stripes: map[uint32]*stripe{},
		writes:  writeBuffer{layout: layout, pool: &local.pool, disk: disk, oneWay: m.OneWay},
	}
	t.bands = bandSet{
		layout: layout, chunks: chunks, assembler: &t.assembler, pool: &local.pool, disk: disk,
		random: local.config.Random, kept: map[uint32]keptStripe{},
	}
	t.zeros = zeroFiller{chunks: chunks, pipe: pipe, scan: pending, assembler: &t.assembler, disk: disk}
	t.scan = deltaScan{ticket: ticket, chunks: chunks, assembler: &t.assembler, disk: disk}
	t.checkpoint = checkpoint{
		ticket: ticket, chunks: chunks, pipe: pipe, assembler: &t.assembler, disk: disk,
		resumable: hashed && m.Kind != wire.Stream, savedAt: now,
	}
	t.reporter = reporter{
		local: local, ticket: ticket, contact: &t.contact, chunks: chunks, scan: pending, mute: mute,
		needs: needs{
			ticket: ticket, chunks: chunks, pipe: pipe, scan: pending, assembler: &t.assembler,
			bands: &t.bands, random: local.config.Random,
		},
	}
	t.classic = classicReporter{
		local: local, contact: &t.contact, chunks: chunks, assembler: &t.assembler, reporter: &t.reporter,
		heardAt: now,
	}
	t.checkIns.at = now.Add(checkInDelay)
	return t
}

// begin has the sink opened. The round trip is that of the request, if the file was asked for.
func (t *Transfer) begin(roundTrip time.Duration, pulled bool) {
	t.pulled = pulled
	t.reporter.assumeRoundTrip(roundTrip)
	t.disk.run(t.disk.newTask(openSink))
}

// Ticket describes the file.
func (t *Transfer) Ticket() *wire.Ticket {
	return &t.ticket
}

// Server is where the file comes from.
func (t *Transfer) Server() netip.AddrPort {
	return t.contact.server
}

// Sink is the one that Accept returned.
func (t *Transfer) Sink() Sink {
	return t.disk.sink
}

// Progress is about how many bytes of the file are here.
func (t *Transfer) Progress() int64 {
	return t.chunks.progress()
}

// Loss is the share of the transfer's packets that the network lost.
func (t *Transfer) Loss() float64 {
	if t.ticket.OneWay {
		loss, _ := t.pass.seen()
		return loss
	}
	return t.reporter.meter.overall(t.local.hostDrops - t.dropsBefore)
}

// Unicast says why the file is coming by unicast, or is empty if it is not.
func (t *Transfer) Unicast() string {
	return t.reporter.unicast.reason()
}

// PassedOn reports whether any of the content has left through an Ordered sink.
func (t *Transfer) PassedOn() bool {
	return t.pipe.emitted > 0 || t.pipe.emitting
}

// Kept reports whether a transfer that has failed left its progress for another try.
func (t *Transfer) Kept() bool {
	return t.kept
}

// takeTicket takes a repeat of the ticket, which may bring a stream's size, the root hash or a new server.
func (t *Transfer) takeTicket(now time.Time, from netip.AddrPort, m *wire.Ticket, asked bool) {
	if m.Serial != t.ticket.Serial {
		return
	}
	streamEnded := t.ticket.Open && !m.Open && t.state == receiving
	if streamEnded && m.Layout.Size >= t.ticket.Layout.Offset(uint32(t.pipe.emitted)) {
		t.endStream(m.Layout.Size)
	}
	if m.Layout != t.ticket.Layout {
		return
	}
	if m.OneWay && from == t.contact.server {
		t.pass.noteTicket(now, m.Sending)
		t.contact.noteTicket(now)
	}
	t.ticket.Sending = m.Sending // a queue that restarts lists the push afresh
	// A carousel's turn will come, and a sender may read the file again before it gives the root.
	// A one-way stream has no polls to say that it waits for its start or its input.
	if m.Carousel || t.chunks.allHeld() && !t.ticket.Sealed || m.OneWay && m.Kind == wire.Stream && t.chunks.gapless() {
		t.contact.noteProgress(now)
	}
	t.local.noteAlias(t.contact.server, from)
	if asked {
		t.contact.moveTo(from)
		t.reporter.startOver(now)
	} else if m.Answers != 0 && t.pulled && t.contact.silence(now) > abandonedAfter {
		t.contact.moveTo(from) // as a poll from there would
	}
	if m.Sealed && (!t.ticket.Sealed || t.chunks.rootMismatch && m.Root != t.ticket.Root) {
		t.ticket.Sealed, t.ticket.Root = true, m.Root
		t.chunks.noteNewRoot()
		t.finishIfWhole(now)
	}
}

// endStream takes a stream's length, and forgets anything that was taken for a chunk and is not one.
func (t *Transfer) endStream(size int64) {
	t.ticket.Layout.Size, t.ticket.Open = size, false
	t.assembler.forgetAll(t.chunks.pastFullChunks())
	t.chunks.truncate()
}

// takePoll notes what a poll says of the sender, and has the reporter answer it.
func (t *Transfer) takePoll(now, arrival time.Time, from netip.AddrPort, m *wire.Poll) {
	if !t.reporter.accepts(now, from, m, t.pulled) {
		return
	}
	t.local.noteAlias(from, t.contact.server)
	t.contact.notePoll(now, from)
	t.reporter.notePoll(now, m)
	t.pipe.noteExtent(uint64(m.Extent))
	if len(m.Open)+len(m.Bands) > 0 {
		t.local.pool.useReserve(true)
	}
	t.bands.follow(m, t.reporter.meter.recent())
	// A wait that is the sender's own doing is no stall.
	awaitsRoot := t.chunks.allHeld() && !t.ticket.Sealed
	if m.Held || awaitsRoot || t.pipe.nextIsIn(m.Planned) {
		t.contact.noteProgress(now)
	}
	if t.state != discarding {
		t.reporter.answer(now, arrival, m)
	}
}

// needsSender reports whether anything has yet to arrive. If not, only the disk is behind.
func (t *Transfer) needsSender() bool {
	lacksData := t.chunks.lacking() && t.opened || t.scan.running > 0
	lacksProof := !t.ticket.Sealed || t.chunks.rootMismatch
	return t.state == receiving && (lacksData || lacksProof)
}

// takeRefusal takes the sender's word that it will send no more under this ticket.
// It reports whether the file is to be asked for again.
func (t *Transfer) takeRefusal(now time.Time, m *wire.Refusal) (askAgain bool) {
	switch {
	case t.pulled && !t.ticket.Push && (m.Cause == wire.NoSuchTicket || m.Cause == wire.SourceChanged):
		if m.Cause == wire.SourceChanged {
			t.suspend(ErrSuperseded)
		}
		return true
	case m.Cause == wire.NoSuchTicket:
		// The sender may have been restarted, and be about to announce the same file.
		t.contact.noteUnknownTicket(now)
	case m.Cause == wire.Closed && t.ticket.OneWay && !t.opened: // what has come is stored first
	case m.Cause == wire.Closed:
		t.suspend(errClosed)
	case m.Cause == wire.Outrun:
		if t.ticket.Kind == wire.Stream && (t.chunks.floor() == 0 || !t.local.traits.Trusts) {
			t.fail(ErrOutrun)
		}
	case m.Cause == wire.SourceChanged:
		t.fail(ErrSuperseded)
	default:
		t.suspend(fmt.Errorf("the sender gave up: %s", m.Detail))
	}
	return false
}

// noteClosed takes the sender's word that a push is over, by a refusal or in its list.
func noteClosed(now time.Time, t *Transfer) {
	if !t.contact.closed {
		t.pass.noteEnd(now)
	}
	t.contact.noteClosed()
}

// tick ends a transfer that is getting nowhere, or else runs its timers. It is one of that many that are open.
// It returns when to call it again.
func (t *Transfer) tick(now time.Time, open int) time.Time {
	if t.state != receiving {
		return now.Add(loop.Never)
	}
	// What is spread for an outage may be silent for that long, and its rounds are less far apart.
	timeout := t.local.config.Timeout + min(t.ticket.Sending.Outage, wire.MaxOutage)
	if now.Sub(t.contact.progressAt) > timeout/2 && t.waitsForDisk(now) {
		t.contact.noteProgress(now)
	}
	giveUpAt := t.contact.progressAt.Add(timeout)
	switch {
	case !now.Before(giveUpAt):
		t.suspend(fmt.Errorf("%w for %v", ErrStalled, timeout))
	case (t.contact.ticketLost(now) || t.contact.closed && t.ticket.OneWay && t.opened) && t.needsSender():
		t.suspend(errClosed)
	case t.chunks.keepFailing():
		t.fail(errBadHashes)
	case t.local.traits.HasPolls():
		saveAt := t.checkpoint.tick(now, open)
		return loop.Earlier(loop.Earlier(giveUpAt, saveAt), t.reporter.tick(now))
	default:
		askAt, err := t.classic.tick(now)
		if err == nil {
			return loop.Earlier(giveUpAt, askAt)
		}
		t.fail(err)
	}
	return now
}

// waitsForDisk reports whether it is this machine's disk, and not the sender, that holds the transfer up.
func (t *Transfer) waitsForDisk(now time.Time) bool {
	local := t.local
	if local.tasks.running == 0 {
		return false
	}
	// Short memory excuses only a transfer whose sender is still heard. One whose sender has gone should free its own.
	senderHeard := t.contact.silence(now) < local.config.Timeout/2
	shortOfMemory := senderHeard && local.pool.exhausted(stripeBytes(&t.ticket.Layout))
	return !t.opened || shortOfMemory || !t.chunks.lacking() || t.pipe.emitting || t.scan.running > 0
}

func (t *Transfer) taskFailed(err error) {
	t.sinkFailed = true
	t.fail(err)
}

// fail ends the transfer and removes what has come.
func (t *Transfer) fail(err error) {
	t.abandon(err, nil)
}

// suspend ends the transfer, and keeps what has come for another try.
func (t *Transfer) suspend(err error) {
	if t.ticket.OneWay && t.checkpoint.resumable && !t.pipe.ordered() {
		t.assembler.moveToSink()
	}
	t.abandon(err, t.checkpoint.record(true))
}

func (t *Transfer) abandon(err error, record []byte) {
	t.err, t.kept = err, record != nil
	t.stopReceiving(discarding)
	if t.Sink() == nil {
		return // the host refused the ticket
	}
	task := t.disk.newTask(abandonSink)
	task.data = record
	if !t.opened && !t.sinkFailed {
		task.data = []byte{} // whatever an earlier process left stays as it is
	}
	t.disk.run(task)
}

func (t *Transfer) stopReceiving(next state) {
	t.state = next
	t.early.drain()
	t.assembler.close()
	t.reporter.needs.enable(false)
}
