package broadcast

import (
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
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
	Passed       int64     // octets of content in stripes that were sent whole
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
	if t.first, t.end, err = t.file.Grow(); err != nil {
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

// Passing reports whether the transfer has passes of its own still to make.
func (t *Transfer) Passing() bool {
	return t.ownPasses()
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

// mergeDue is when the aggregator should next be given requests. On a basic wire they wait for the next round.
func (t *Transfer) mergeDue(now time.Time) time.Time {
	due := t.plan.due(now)
	if !t.lane.traits.Basic || t.plan.pressing || t.plan.more || t.plan.load {
		return due
	}
	if t.hasWork() {
		if len(t.plan.askedRuns)+len(t.plan.askedWants) == 0 {
			return due // only progress, which a restart needs
		}
		return now.Add(never)
	}
	if roundEnd := t.lastData.Add(t.lane.config.RoundWait); roundEnd.After(due) {
		return roundEnd
	}
	return due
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

// Adopt takes the plan that the aggregator read back after Collect.
func (t *Transfer) Adopt(p nakagg.Plan) {
	t.plan.adopt(p)
}

// RoundTrip is the longest round trip among the receivers that are followed, or 0 before any has answered.
func (t *Transfer) RoundTrip() time.Duration {
	return t.panel.roundTrip
}

// QuietSince returns when the transfer last sent data or heard a report, unless it still has something to do.
func (t *Transfer) QuietSince() (since time.Time, quiet bool) {
	since = later(t.lastData, t.lastHeard)
	busy := !t.started || t.held || t.ownPasses() || t.hasWork() || t.plan.unsettled() || len(t.panel.members) > 0
	return since, !busy && t.notices.settled(t)
}

// Report takes a receiver's report, which reached this machine at the given time.
func (t *Transfer) Report(now, arrival time.Time, r *wire.Report) {
	if t.file.Ticket().OneWay {
		return
	}
	all := blockmap.Range{First: uint64(t.first), End: uint64(t.end)}
	if t.lane.traits.Basic {
		// The RFC has a full request ignored while the whole file is going out anyway.
		if len(r.Runs) == 0 || t.plan.runs.Len() == 0 && !t.plan.mergingRuns && (!t.service.active() || !t.service.left.whole) {
			t.plan.request(clipRuns(r.Runs, all), t.clipWants(r.Wants), t.plan.log.begun())
		}
		return
	}
	t.lastHeard = now
	t.polls.unanswered = 0
	mark, known := t.polls.find(r)
	if !r.Prompt {
		t.polls.urgent = true // it is not hearing our polls, or there are none
	}
	lagging := r.Loss.Float() > t.lane.lossLimit
	if r.Receiver != 0 {
		if m := t.panel.seat(now, r, lagging, t.lane.Rate()); m != nil && known && r.Prompt {
			m.observe(now, arrival, mark, r)
		}
	}
	t.notices.digests.Add(blockmap.Range{First: r.Digests.First, End: min(r.Digests.End, all.End)})
	for _, run := range clipRuns(r.Prints, all) {
		t.notices.prints.Add(run)
	}
	// A whole pass is wasted on a receiver with an older version. Any that has none will ask for all of it.
	if r.Surveying && t.passes == 1 && t.options.Passes == 1 && t.options.Parity == 0 && !t.file.Ticket().Carousel && !t.file.Ticket().Open {
		t.passes = 0
		t.plan.abandon(t.layout.All())
	}
	if lagging {
		return
	}
	seen := t.plan.log.begun()
	if known {
		seen = mark.services
	}
	t.plan.request(clipRuns(r.Runs, all), t.clipWants(r.Wants), seen)
}

// Leave says that a receiver has finished, one way or the other.
func (t *Transfer) Leave(now time.Time, id wire.ReceiverID) {
	if t.polled() {
		t.lastHeard = now
		t.panel.leave(id)
	}
}

func clipRuns(runs []blockmap.Range, to blockmap.Range) []blockmap.Range {
	for i := range runs {
		runs[i] = blockmap.Range{First: min(max(runs[i].First, to.First), to.End), End: min(runs[i].End, to.End)}
	}
	return runs
}

// clipWants drops, in place, what the file does not have.
func (t *Transfer) clipWants(wants []wire.Want) []wire.Want {
	kept := wants[:0]
	for _, w := range wants {
		if w.Stripe < t.first || w.Stripe >= t.end {
			continue
		}
		w.Blocks = w.Blocks.Without(blockmap.Span(t.layout.Blocks(w.Stripe), wire.MaxSymbols))
		if w.Need = min(w.Need, w.Blocks.Len()); w.Need > 0 {
			kept = append(kept, w)
		}
	}
	return kept
}

func (t *Transfer) ownPasses() bool {
	return t.passes > 0 && t.err == nil
}

func (t *Transfer) gathering(now time.Time) bool {
	return now.Before(t.options.HoldTill)
}

func (t *Transfer) hasWork() bool {
	if t.schedule != nil {
		return t.ownPasses()
	}
	return t.err == nil && (t.service.active() || t.plan.hasWork())
}

// review decides whether the transfer may send. The leader is the push whose own passes have the lane:
// it holds back later pushes and all of a lower priority, and shares with the rest.
func (t *Transfer) review(now time.Time, leader *Transfer) {
	if t.file.Ticket().Kind == wire.Stream {
		t.grow()
	}
	overtaken := leader != nil && leader != t &&
		(leader.options.Priority > t.options.Priority || t.ownPasses() || t.lane.traits.Rounds && (t.hasWork() || !t.started))
	t.held = overtaken || t.gathering(now)
	// The ticket waits for the first plan, so that the data is on its heels before the receivers stir.
	if planned := !t.ownPasses() || t.hasWork() || !t.plan.unsettled(); !t.started && !overtaken && planned {
		t.started, t.stats.Started, t.lastData = true, now, now
		t.notices.announce(now, t.file.Ticket().Push)
		t.lane.governor.Reopen(t.lane.octets)
	}
	if t.schedule == nil && t.passes > 0 && !t.hasWork() && !t.plan.unsettled() && !t.file.Ticket().Open {
		t.passes = 0 // what was left of a stream or a resumed pass is out
	}
	if !t.polled() {
		return
	}
	t.panel.review(now, t.polls.number, t.gathering(now))
	// Everybody has been invited to speak and nobody has: the receivers are gone, so the sender goes quiet.
	if !t.ownPasses() && t.plan.hasWork() && t.panel.deserted() && t.polls.unanswered > silentPolls &&
		now.Sub(t.lastHeard) > max(time.Second, 4*t.panel.roundTrip) {
		t.plan.abandon(t.layout.All())
	}
}

func (t *Transfer) emit(batch *wire.Batch, m wire.Message) int {
	octets := t.lane.emit(batch, m)
	t.stats.Octets += int64(octets)
	return octets
}

func (t *Transfer) sendControl(now time.Time, batch *wire.Batch) {
	if t.started && t.err == nil {
		t.sendNotices(now, batch)
		if t.polled() && (t.polls.urgent || t.polls.sent == 0) && !now.Before(t.earliestPoll()) {
			t.sendPoll(now, batch)
		}
	}
}

// sendData sends up to one turn of blocks and parity, and reports whether there was any.
func (t *Transfer) sendData(now time.Time, batch *wire.Batch) bool {
	if t.held || !t.started || t.err != nil || !t.lane.governor.Allows(t.lane.octets) {
		return false
	}
	room := min(turn, t.panel.window(now, t.packets, t.layout.BlockSize))
	if t.lane.config.PacketGap >= timerStep {
		room = min(room, 1)
	}
	sent, empty := 0, 0
	for sent < room && t.lane.bucket.Open() {
		// A poll goes before a block and not after one: behind it, a full queue would drop every poll.
		if t.polled() && t.pollDueInStream(now) {
			t.sendPoll(now, batch)
		}
		if !t.service.active() && !t.beginService(now) {
			break
		}
		t.lastData, t.lane.sending = now, t
		if t.service.active() {
			t.sendSymbol(batch)
			sent++
		} else if empty++; empty == zerosPerTurn {
			t.lane.yield = true
			break
		}
	}
	t.sendZeros(batch)
	return sent+empty > 0
}

// rest does what waits until the transfer cannot send data, and returns when it next has anything to do.
func (t *Transfer) rest(now time.Time, batch *wire.Batch) time.Time {
	if !t.started || t.err != nil {
		return now.Add(never)
	}
	if stripe, ok := t.file.Unread(); ok && stripe < t.end && !t.held && !t.hasWork() && !t.plan.unsettled() && len(t.panel.members) > 0 {
		// The receivers lack no block, but they need the seal.
		t.readAside(stripe)
		return now
	}
	deadline := t.noticesDue(now)
	if t.gathering(now) {
		deadline = earlier(deadline, t.options.HoldTill)
	}
	if !t.polled() {
		return deadline
	}
	if !now.Before(t.pollDueAtRest(now)) && t.lane.bucket.Open() {
		t.sendPoll(now, batch)
	}
	return earlier(deadline, t.pollDueAtRest(now))
}

// wanted reports whether anybody may still be listening for tickets and polls.
func (t *Transfer) wanted(now time.Time) bool {
	return t.file.Ticket().Push || t.hasWork() || now.Sub(t.lastHeard) < max(2*time.Second, 4*t.panel.roundTrip)
}
