package broadcast

import (
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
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
}

// Stats is what a transfer has sent.
type Stats struct {
	Started      time.Time // when it got its turn; zero until then
	Octets       int64     // on the wire, headers and control packets included
	RepairOctets int64     // the part that was parity, or blocks asked for singly
	Passed       int64     // bytes of content in stripes that were sent whole
}

// Transfer is one file on one lane.
type Transfer struct {
	lane    *Broadcaster
	file    *ticket.File
	layout  wire.Layout
	options Options
	stats   Stats
	err     error

	started bool // it has had its turn, and is announced
	held    bool // it may not send data now
	passes  int  // own passes that have yet to end

	plan     plan
	schedule *schedule // instead of the plan, where nobody can ask
	service  service
	rows     []rowUse
	panel    panel
	polls    poller
	notices  notices
	shaping  shaping

	// A stream can be read from stripe first up to end, and its pass has been planned up to offered.
	first, end, offered uint32

	packets   uint32
	lastData  time.Time
	lastHeard time.Time
}

// Add starts sending a file, when its turn comes or when it is asked for.
func (b *Broadcaster) Add(now time.Time, file *ticket.File, options Options) *Transfer {
	t := &Transfer{lane: b, file: file, layout: file.Ticket().Layout, options: options, lastData: now}
	// Numbered from the clock, so that answers to the polls of an earlier process are not taken for ours.
	t.polls.number = uint32(now.UnixMicro())
	t.grow()
	t.panel.expect(options.Audience)
	t.notices.sealed = file.Ticket().Sealed
	if t.layout.Size > 0 {
		t.passes = options.Passes
	}
	switch {
	case file.Ticket().OneWay && !b.traits.Basic:
		t.schedule = newSchedule(t.layout, options.Parity, b.config.Ceiling)
	case t.passes > 0 && file.Ticket().Kind == wire.Stream:
	case t.passes > 0 && !options.Resume:
		t.requestPass(0)
	default:
		t.plan.load = true
	}
	b.transfers = append(b.transfers, t)
	return t
}

// requestPass asks for the whole file, as of that many sendings from now.
func (t *Transfer) requestPass(after int) {
	t.plan.request([]blockmap.Range{t.layout.All()}, nil, t.plan.log.begun()+after)
	t.plan.pressing = true
}

// grow takes in what has come of a stream, and adds it to the pass.
func (t *Transfer) grow() {
	var err error
	t.first, t.end, err = t.file.Grow()
	if err != nil {
		t.err = err
	}
	t.layout = t.file.Ticket().Layout
	t.plan.runs.Remove(blockmap.Range{End: uint64(t.first)})
	if t.file.Ticket().Kind == wire.Stream && t.passes > 0 && t.end > t.offered {
		t.plan.request([]blockmap.Range{{First: uint64(t.offered), End: uint64(t.end)}}, nil, t.plan.log.begun())
		t.offered = t.end
	}
}

// starved reports whether the transfer waits for more of its stream.
func (t *Transfer) starved() bool {
	return t.file.Ticket().Open && !t.hasWork()
}

// Again makes one more pass, unless one is being made.
func (t *Transfer) Again(now time.Time) {
	if t.passes > 0 || t.layout.Size == 0 {
		return
	}
	t.passes = 1
	t.notices.announce(now, true)
	if t.schedule == nil {
		t.requestPass(0)
	}
}

// polled reports whether receivers are polled, which needs both a way back and a wire that has polls.
func (t *Transfer) polled() bool {
	return t.schedule == nil && !t.lane.traits.Basic
}

// Stats returns what has been sent so far.
func (t *Transfer) Stats() Stats {
	return t.stats
}

// Err is why the file cannot be sent any further, or nil.
func (t *Transfer) Err() error {
	return t.err
}

// Release lets a transfer start that was held for its receivers to gather.
func (t *Transfer) Release() {
	t.options.HoldTill = time.Time{}
}

// RoundTrip is the longest round trip among the receivers that are followed, or 0 before any has answered.
func (t *Transfer) RoundTrip() time.Duration {
	return t.panel.roundTrip
}

// QuietSince returns when the transfer last sent data or heard a report, unless it still has something to do.
func (t *Transfer) QuietSince() (since time.Time, quiet bool) {
	since = loop.Later(t.lastData, t.lastHeard)
	busy := !t.started || t.held || t.Passing() || t.hasWork() || t.plan.unsettled() || len(t.panel.members) > 0
	return since, !busy && t.notices.settled(t)
}

// Passing reports whether the transfer has passes of its own still to make.
func (t *Transfer) Passing() bool {
	return t.passes > 0 && t.err == nil
}

func (t *Transfer) gathering(now time.Time) bool {
	return now.Before(t.options.HoldTill)
}

func (t *Transfer) hasWork() bool {
	if t.schedule != nil {
		return t.Passing()
	}
	return t.err == nil && (t.service.active() || t.plan.hasWork())
}
