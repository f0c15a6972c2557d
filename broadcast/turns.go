package broadcast

import (
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file is a transfer's turn on its lane: whether it may send, and what it sends then.
// The Broadcaster calls review, sendControl, sendData and rest, in that order.

const (
	// turn is how many packets one transfer sends before the next that shares the lane.
	turn = 45
	// zerosPerTurn bounds the stripes of zeros that are skipped before others get a turn.
	zerosPerTurn = 256
)

// review decides whether the transfer may send. The leader is the push whose own passes have the lane:
// it pauses later pushes and all of a lower priority, and shares with the rest.
func (t *Transfer) review(now time.Time, leader *Transfer) {
	if t.source.isStream() {
		t.source.grow()
		t.picker.followStream()
		t.standsStill = t.source.ticket().Open && !t.hasWork()
	}
	if t.picker.oneWay() {
		t.picker.schedule.now = now
	}
	t.detour.review(now)
	needsLane := t.Passing() || t.lane.traits.InRounds() && (t.hasWork() || !t.started)
	overtaken := t.behind(leader) && (needsLane || leader.options.Priority > t.options.Priority)
	overtaken = overtaken && (!t.admitted || !mayInterleave(leader, t))
	t.paused = overtaken || t.awaitsAudience(now) || t.detour.Aside()

	// Announce once the first plan is ready, so that data follows before receivers send NAKs.
	planned := !t.Passing() || t.hasWork() || !t.plan.unsettled()
	if !t.started && !overtaken && planned {
		t.started, t.startedAt, t.lastData = true, now, now
		t.announcer.restart(now, t.source.ticket().Push)
		t.lane.reopen()
	}
	if !t.picker.oneWay() && t.picker.passes > 0 && t.drained() && !t.source.ticket().Open {
		t.picker.passes = 0 // what was left of a stream or a resumed pass is out
	}
	if s := t.picker.schedule; s != nil && t.started && !t.paused && s.wantsTicket() {
		t.announcer.ticketAt = now
	}
	if !t.polled() {
		return
	}
	t.interleaver.review(now)
	t.reviewBands(now)
	t.pilots.review(now, t.lastHeard, t.poller.caller.calls, t.awaitsAudience(now))
	// Everybody has been invited to speak and nobody has: the receivers are gone, so the sender goes quiet.
	silent := t.poller.unanswered > silentPolls && now.Sub(t.lastHeard) > max(time.Second, 4*t.pilots.roundTrip)
	if silent && t.pilots.deserted() && !t.Passing() && t.plan.hasWork() {
		t.plan.abandon(t.source.layout.All())
	}
}

// behind reports whether another transfer leads the lane.
func (t *Transfer) behind(leader *Transfer) bool {
	return leader != nil && leader != t
}

// countBytes credits the transfer with all that its lane has sent since it stood at that count.
func (t *Transfer) countBytes(from uint64) {
	t.bytes += int64(t.lane.bytes - from)
}

// sendControl sends the tickets, hashes and urgent poll that are due. They go before any transfer's data.
// sharers is how many transfers the lane has.
func (t *Transfer) sendControl(now time.Time, batch *wire.Batch, leader *Transfer, sharers int) {
	if !t.started || t.Err() != nil {
		return
	}
	defer t.countBytes(t.lane.bytes)
	if t.announcer.classic() {
		t.announcer.sendClassic(now, batch, t.reminderDue(now, leader))
		return
	}
	doing := t.activity(now)
	t.announcer.send(now, batch, doing, sharers)
	t.hashes.send(batch, doing)
	if t.polled() && t.poller.dueAtOnce(now) {
		t.sendPoll(now, batch)
	}
}

// sendData sends up to one turn of blocks and parity, and reports whether there was any.
// With yield, it has read much and sent little, so the lane's caller should have a turn.
func (t *Transfer) sendData(now time.Time, batch *wire.Batch) (worked, yield bool) {
	if t.paused || !t.started || t.Err() != nil || !t.lane.maySendData() {
		return false, false
	}
	defer t.countBytes(t.lane.bytes)
	room := min(turn, t.pilots.bufferRoom(now, t.stripes.packets, t.source.layout.BlockSize))
	if t.lane.oneByOne() {
		room = min(room, 1)
	}
	sent, empty, polled := 0, 0, t.polled()
	for sent < room && empty < zerosPerTurn && t.lane.open() {
		// A poll goes before a block and not after one: behind it, a full queue would drop every poll.
		if polled && t.poller.dueInStream(now, t.stripes.packets) {
			t.sendPoll(now, batch)
		}
		if did := t.sendInterleaved(now, batch); did == skippedZeros {
			empty++
			continue
		} else if did != nothing {
			sent++
			continue
		}
		if !t.stripes.active() && !t.beginVisit(now) {
			break
		}
		t.lastData = now
		if t.stripes.active() {
			t.stripes.send(batch, t.picker.lastVisit())
			sent++
		} else {
			empty++
		}
		if !t.stripes.active() {
			t.endVisit()
			t.reviewBands(now)
		}
	}
	t.stripes.sendZeros(batch)
	return sent+empty > 0, empty == zerosPerTurn
}

// sendInterleaved sends one packet of a group, unless stripes go one after another now.
func (t *Transfer) sendInterleaved(now time.Time, batch *wire.Batch) progress {
	il := &t.interleaver
	if t.stripes.active() || !il.inUse() {
		return nothing
	}
	did := il.send(now, batch, func(stripe uint32) { t.hashes.queueDigests(blockmap.One(uint64(stripe))) })
	if did != nothing {
		t.lastData = now
	}
	if did == endedGroup {
		t.poller.hurry()
	}
	if !il.whole.active() {
		t.endVisit()
	}
	return did
}

// beginVisit picks the next stripe and reads it, and reports whether there was one. It may leave nothing to send.
func (t *Transfer) beginVisit(now time.Time) bool {
	v, ok := t.picker.next(&t.stripes)
	if !ok || t.Err() != nil {
		return false
	}
	repair := !v.whole && !t.picker.oneWay()
	if !repair && v.blocks.Has(0) && t.lane.traits.HasHashes() {
		t.hashes.queueDigests(blockmap.One(uint64(v.stripe)))
	}
	banded := v.whole && v.size > 0 && t.bands.admit(now, v, t.stripes.data)
	if banded {
		v.rows = t.bands.rowsAhead(v.size)
	}
	firstRow := t.picker.record(now, v)
	t.stripes.begin(v, firstRow, repair)
	if banded {
		t.stripes.handOver(t.buffers.take())
	}
	if banded && t.bands.isFirstOfAll(v.stripe) {
		t.poller.hurry() // until receivers hear of a band, they keep no stripe for it
	}
	return true
}

// reviewBands closes and forgets bands, and frees the memory that neither they nor groups have a use for.
func (t *Transfer) reviewBands(now time.Time) {
	if t.stripes.sendingWhole() {
		return
	}
	if t.bands.full() {
		t.bands.close(now)
		t.poller.hurry()
	}
	t.bands.review(now, t.poller.streamGap())
	if !t.hasWork() || !t.interleaver.inUse() && len(t.bands.bands) == 0 {
		t.buffers.free()
	}
}

func (t *Transfer) endVisit() {
	nextPass := t.picker.endVisit()
	if nextPass && t.lane.traits.InRounds() {
		t.announcer.beforePass()
	}
}

// rest does what waits until the transfer cannot send data, and returns when it next has anything to do.
func (t *Transfer) rest(now time.Time, batch *wire.Batch, leader *Transfer) time.Time {
	if !t.started || t.Err() != nil {
		return now.Add(loop.Never)
	}
	defer t.countBytes(t.lane.bytes)
	stripe, unread := t.source.file.Unread()
	if unread && stripe < t.source.end && !t.paused && t.drained() && t.pilots.count() > 0 &&
		t.source.readyInOrder(stripe, t.source.end) {
		t.hashes.read(stripe) // the receivers lack no block, but they need the seal
		return now
	}
	var deadline time.Time
	doing := t.activity(now)
	switch {
	case t.announcer.classic():
		deadline = t.announcer.dueClassic(now, t.reminderDue(now, leader))
	case t.hashes.due(doing):
		deadline = now
	default:
		deadline = t.announcer.due(now, doing)
	}
	if t.awaitsAudience(now) {
		deadline = loop.Earlier(deadline, t.options.HoldTill)
	}
	if t.picker.oneWay() && t.Passing() && t.picker.schedule.awaitsRound() {
		deadline = loop.Earlier(deadline, t.picker.schedule.wakeAt())
	}
	if !t.polled() {
		return deadline
	}
	if !now.Before(t.poller.dueAtRest(now, doing)) && t.lane.open() {
		t.sendPoll(now, batch)
	}
	return loop.Earlier(deadline, t.poller.dueAtRest(now, doing))
}

// reminderDue is when a classic wire's ticket is repeated for latecomers: only while receivers are expected, and after
// a round that has drawn no request.
func (t *Transfer) reminderDue(now time.Time, leader *Transfer) time.Time {
	sending := t.hasWork() && !t.awaitsAudience(now)
	// The leader's recipients would take a change of ticket for the end of their round.
	if t.options.Audience == 0 || sending || t.plan.unsettled() || t.behind(leader) {
		return now.Add(loop.Never)
	}
	return t.announcer.afterRound(t.lastData)
}

// sendPoll tells receivers where the transfer stands, and asks some of them to answer.
func (t *Transfer) sendPoll(now time.Time, batch *wire.Batch) {
	t.stripes.sendZeros(batch) // or receivers would ask for them
	ticket, doing := t.source.ticket(), t.activity(now)
	poll := t.poller.draft(now, doing)
	poll.Ticket, poll.Current = ticket.Number, t.stripes.current()
	poll.Held = t.paused || ticket.Open && !doing.hasWork // a stream may be waiting for its input
	poll.Held = poll.Held && !t.detour.justAside(now)
	if ticket.Open {
		poll.Extent = t.source.end
	}
	t.interleaver.listOpen(poll)
	t.bands.list(poll)
	t.picker.listPlanned(poll)
	visits := t.plan.log.count()
	if t.stripes.active() {
		visits--
	}
	t.poller.send(now, batch, poll, visits)
}
