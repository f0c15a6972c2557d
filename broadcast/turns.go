package broadcast

import (
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file is a transfer's turn on its lane: whether it may send, and what it sends then.

// review decides whether the transfer may send. The leader is the push whose own passes have the lane:
// it holds back later pushes and all of a lower priority, and shares with the rest.
func (t *Transfer) review(now time.Time, leader *Transfer) {
	if t.file.Ticket().Kind == wire.Stream {
		t.grow()
	}
	overtaken := leader != nil && leader != t &&
		(leader.options.Priority > t.options.Priority || t.Passing() || t.lane.traits.Rounds && (t.hasWork() || !t.started))
	t.held = overtaken || t.gathering(now)
	// The ticket waits for the first plan, so that the data is on its heels before the receivers stir.
	if planned := !t.Passing() || t.hasWork() || !t.plan.unsettled(); !t.started && !overtaken && planned {
		t.started, t.stats.Started, t.lastData = true, now, now
		t.notices.announce(now, t.file.Ticket().Push)
		t.lane.governor.Reopen(t.lane.bytes)
	}
	if t.schedule == nil && t.passes > 0 && !t.hasWork() && !t.plan.unsettled() && !t.file.Ticket().Open {
		t.passes = 0 // what was left of a stream or a resumed pass is out
	}
	if !t.polled() {
		return
	}
	t.panel.review(now, t.lastHeard, t.polls.number, t.gathering(now))
	// Everybody has been invited to speak and nobody has: the receivers are gone, so the sender goes quiet.
	if !t.Passing() && t.plan.hasWork() && t.panel.deserted() && t.polls.unanswered > silentPolls &&
		now.Sub(t.lastHeard) > max(time.Second, 4*t.panel.roundTrip) {
		t.plan.abandon(t.layout.All())
	}
}

func (t *Transfer) emit(batch *wire.Batch, m wire.Message) int {
	bytes := t.lane.emit(batch, m)
	t.stats.Octets += int64(bytes)
	return bytes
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
	if t.held || !t.started || t.err != nil || !t.lane.governor.Allows(t.lane.bytes) {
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
			continue
		}
		empty++
		if empty == zerosPerTurn {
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
		return now.Add(loop.Never)
	}
	if stripe, ok := t.file.Unread(); ok && stripe < t.end && !t.held && !t.hasWork() && !t.plan.unsettled() && len(t.panel.members) > 0 {
		// The receivers lack no block, but they need the seal.
		t.readAside(stripe)
		return now
	}
	deadline := t.noticesDue(now)
	if t.gathering(now) {
		deadline = loop.Earlier(deadline, t.options.HoldTill)
	}
	if !t.polled() {
		return deadline
	}
	if !now.Before(t.pollDueAtRest(now)) && t.lane.bucket.Open() {
		t.sendPoll(now, batch)
	}
	return loop.Earlier(deadline, t.pollDueAtRest(now))
}

// wanted reports whether anybody may still be listening for tickets and polls.
func (t *Transfer) wanted(now time.Time) bool {
	return t.file.Ticket().Push || t.hasWork() || now.Sub(t.lastHeard) < max(2*time.Second, 4*t.panel.roundTrip)
}
