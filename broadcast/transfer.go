package broadcast

import (
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/oneway"
	"github.com/coherentcast/cfdp/ticket"
)

// Options says how one file is to be sent.
type Options struct {
	ID       int64     // the transfer's key in the aggregator
	Passes   int       // whole passes to make unasked; 0 for a file that is pulled
	Parity   float64   // parity to send with each pass, as a share of the blocks
	Priority int       // a higher one overtakes a lower
	Audience int       // how many receivers are expected, or 0
	HoldTill time.Time // the start waits until then, or until Release
	Resume   bool      // an earlier process began the last pass, and the aggregator has what is left of it

	// Either of these spreads a short one-way pass over more time, in which other such transfers are sent too.
	Outage     time.Duration // to survive
	Interleave bool
	Loss       float64 // that a one-way pass is planned for
}

// Stats is what a transfer has sent.
type Stats struct {
	Started      time.Time // when it got its turn; zero until then
	Octets       int64     // on the wire, headers and control packets included
	RepairOctets int64     // the part that was parity, or blocks asked for singly
	Passed       int64     // bytes of content in stripes that were sent whole
	Floor        uint32    // of a one-way transfer: the first stripe of the segment that is being sent
}

// Transfer is one file on one lane.
type Transfer struct {
	lane    *lane
	options Options

	source      source
	plan        plan
	picker      picker
	stripes     stripeSender
	buffers     stripeBuffers
	interleaver interleaver
	bands       bandKeeper
	announcer   announcer
	hashes      hashSender
	poller      poller
	pilots      pilotSet
	detour      Detour

	started     bool // it has had its turn, and is announced
	admitted    bool // it is spread, and shares the lane with a leader that is too
	paused      bool // another transfer has the lane, or this one waits for its audience
	standsStill bool // it is a stream with nothing to send
	startedAt   time.Time
	lastData    time.Time
	lastHeard   time.Time
	bytes       int64 // on the wire
}

// activity is what a transfer is doing at one moment. The parts that send beside the data time themselves by it.
type activity struct {
	hasWork   bool // there is data to send
	flowing   bool // and the transfer is not paused
	wanted    bool // somebody may still be listening for tickets and polls
	lastData  time.Time
	packets   uint32 // blocks and parity rows sent so far
	layerRows uint32 // those of them that were of layers
}

func newTransfer(now time.Time, l *lane, file *ticket.File, options Options) *Transfer {
	t := &Transfer{lane: l, options: options, lastData: now, source: source{file: file}}
	t.source.grow()
	t.plan.source = &t.source
	t.pilots = newPilotSet(options.Audience)
	t.picker = picker{
		source: &t.source, plan: &t.plan, pilots: &t.pilots, bands: &t.bands, hashes: &t.hashes,
		traits: l.traits, parity: options.Parity,
	}
	t.stripes = stripeSender{lane: l, source: &t.source, bands: &t.bands}
	t.buffers = stripeBuffers{lane: l, source: &t.source}
	t.interleaver = interleaver{
		buffers: &t.buffers, source: &t.source, plan: &t.plan, picker: &t.picker, stripes: &t.stripes,
	}
	t.bands = bandKeeper{
		lane: l, source: &t.source, plan: &t.plan, pilots: &t.pilots, buffers: &t.buffers, interleaver: &t.interleaver,
		forSilent: options.Parity > 0 || options.Passes > 1,
		// Numbered from the clock, so that requests for the bands of an earlier process are seldom taken for ours.
		lastID: uint16(now.Unix() << 8),
	}
	t.announcer = announcer{lane: l, ticket: file.Ticket(), sealed: file.Ticket().Sealed, open: file.Ticket().Open}
	t.announcer.extra = oneway.TicketCopies(options.Loss) - 1
	t.hashes = hashSender{lane: l, source: &t.source}
	t.poller = newPoller(now, l, &t.pilots, t.source.layout.BlockSize)
	if t.source.layout.Size > 0 {
		t.picker.passes = options.Passes
	}
	switch {
	case file.Ticket().OneWay && l.traits.HasParity():
		t.picker.schedule = newSchedule(&t.source, options, l.config.Ceiling)
		t.announcer.spread = t.picker.schedule.spread
	case t.picker.passes > 0 && t.source.isStream(): // its pass is asked for as it comes
	case t.picker.passes > 0 && !options.Resume:
		t.picker.requestPass(0)
	default:
		t.plan.load = true
	}
	return t
}

// Again makes one more pass, unless one is being made.
func (t *Transfer) Again(now time.Time) {
	if t.picker.passes > 0 || t.source.layout.Size == 0 {
		return
	}
	t.picker.passes = 1
	t.announcer.restart(now, true)
	if !t.picker.oneWay() {
		t.picker.requestPass(0)
	}
}

// Stats returns what has been sent so far.
func (t *Transfer) Stats() Stats {
	passed := t.picker.passed + t.interleaver.passed()
	stats := Stats{Started: t.startedAt, Octets: t.bytes, RepairOctets: t.stripes.repairBytes, Passed: passed}
	if t.picker.oneWay() {
		stats.Floor = t.picker.schedule.first
	}
	return stats
}

// Err is why the file cannot be sent any further, or nil.
func (t *Transfer) Err() error {
	return t.source.err
}

// Release lets a transfer start that was waiting for its audience.
func (t *Transfer) Release() {
	t.options.HoldTill = time.Time{}
}

// RoundTrip is the longest round trip among the pilots, or 0 before any has answered.
func (t *Transfer) RoundTrip() time.Duration {
	return t.pilots.roundTrip
}

// QuietSince returns when the transfer last sent data or heard a report, unless it still has something to do.
func (t *Transfer) QuietSince() (since time.Time, quiet bool) {
	busy := !t.started || t.paused || t.Passing() || !t.drained() || t.pilots.count() > 0
	return loop.Later(t.lastData, t.lastHeard), !busy && t.announcer.settled(t.picker.oneWay())
}

// Passing reports whether the transfer has passes of its own still to make.
func (t *Transfer) Passing() bool {
	return t.picker.passing()
}

// polled reports whether receivers are polled, which needs both a way back and a wire that has polls.
func (t *Transfer) polled() bool {
	return !t.picker.oneWay() && t.lane.traits.HasPolls()
}

func (t *Transfer) awaitsAudience(now time.Time) bool {
	return now.Before(t.options.HoldTill)
}

// hasWork reports whether there is data to send, paused or not.
func (t *Transfer) hasWork() bool {
	if t.picker.oneWay() {
		return t.Passing() && !t.picker.schedule.awaitsInput() && !t.picker.schedule.awaitsRound()
	}
	return t.Err() == nil && (t.stripes.active() || t.interleaver.active() || t.plan.hasWork())
}

// drained reports whether there is nothing to send, and nothing on its way through the aggregator.
func (t *Transfer) drained() bool {
	return !t.hasWork() && !t.plan.unsettled()
}

func (t *Transfer) activity(now time.Time) activity {
	hasWork := t.hasWork()
	return activity{
		hasWork:   hasWork,
		flowing:   hasWork && !t.paused,
		wanted:    t.source.ticket().Push || hasWork || now.Sub(t.lastHeard) < t.pilots.answerTime(),
		lastData:  t.lastData,
		packets:   t.stripes.packets,
		layerRows: t.stripes.layerRows,
	}
}
