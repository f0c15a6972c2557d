// Package broadcast decides what a sender sends next: which file, which stripe, blocks or parity, and how fast.
// It takes reports and the time, and returns packets and its next deadline. It owns no socket or clock.
//
// It is a part of package server, which is what programs use.
package broadcast

import (
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/pace"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
)

const (
	// maxBatch is four full segmentation-offload sends: few system calls, and still in the processor's cache.
	maxBatch = 256_000
	// turn is how many packets one transfer sends before the next that shares the lane.
	turn = 45
	// timerStep is the shortest gap between packets that can be kept one by one. A shorter one is kept as a rate.
	timerStep = time.Millisecond
	// minPiece keeps a receiver from having us send mostly headers.
	minPiece = 256
)

// Config describes a lane.
type Config struct {
	Lane     string
	Codec    wire.Codec
	Ceiling  float64 // bytes a second on the wire, or 0
	Overhead int     // what the layers below add to each packet

	NoPacking bool
	Direct    bool          // the lane goes to one receiver
	PacketGap time.Duration // the least time between packets
	RoundWait time.Duration // for requests after each round, on a wire that has rounds
}

// Broadcaster sends any number of transfers on one lane: one destination on one interface.
type Broadcaster struct {
	config    Config
	traits    wire.Traits
	sending   *Transfer   // the last to send data
	transfers []*Transfer // in order of arrival
	next      int         // whose turn it is

	governor  pace.Governor
	bucket    pace.Bucket
	paths     []*pace.Path
	losses    []float64
	bytes     uint64
	maxPiece  int    // 0 sends blocks whole
	digestsAt uint64 // the lane's bytes from which more hashes may be sent beside data
	lastBlock int    // its bytes on the wire
	rests     uint32
	yield     bool // much was read and little sent, so the caller should have a turn
	resting   bool
	fillAt    time.Time // when Fill asked to be called
	resumeAt  time.Time

	// lossLimit is the loss above which a receiver is a laggard, and waits until the group is done.
	lossLimit float64
}

// New returns a broadcaster with nothing to send.
func New(config Config) *Broadcaster {
	return &Broadcaster{config: config, traits: config.Codec.Traits(), governor: pace.Governor{Ceiling: config.Ceiling}, lossLimit: 1}
}

// Rate is the present rate, in bytes a second.
func (b *Broadcaster) Rate() float64 {
	return b.governor.Rate()
}

// Direct reports whether the lane goes to one receiver.
func (b *Broadcaster) Direct() bool {
	return b.config.Direct
}

// Empty reports whether the lane has no transfer.
func (b *Broadcaster) Empty() bool {
	return len(b.transfers) == 0
}

// Busy reports whether the lane is sending data.
func (b *Broadcaster) Busy() bool {
	return !b.resting && !b.Empty()
}

// SetCeiling sets the most bytes a second that the lane may send.
func (b *Broadcaster) SetCeiling(rate float64) {
	b.governor.Ceiling = rate
}

// CutInto has blocks sent in pieces of at most that many bytes. Zero sends them whole.
func (b *Broadcaster) CutInto(bytes int) {
	if bytes > 0 {
		bytes = max(bytes, minPiece)
	}
	if bytes != b.maxPiece {
		// What was learnt of the path was learnt with packets that it could not carry.
		b.maxPiece, b.governor = bytes, pace.Governor{Ceiling: b.governor.Ceiling}
		for _, t := range b.transfers {
			t.panel.members = nil
		}
	}
}

// Remove ends a transfer, and returns the key of its plan, which the aggregator should drop.
func (b *Broadcaster) Remove(t *Transfer) nakagg.Key {
	b.transfers = slices.DeleteFunc(b.transfers, func(other *Transfer) bool { return other == t })
	return b.key(t)
}

func (b *Broadcaster) key(t *Transfer) nakagg.Key {
	return nakagg.Key{Transfer: t.options.ID, Lane: b.config.Lane}
}

// Fill adds to the batch what may be sent now, and returns when to call again.
func (b *Broadcaster) Fill(now time.Time, batch *wire.Batch) time.Time {
	if !b.resting && !b.fillAt.IsZero() {
		b.governor.Woke(now, now.Sub(b.fillAt)-timerStep)
	}
	b.fillAt = b.fill(now, batch)
	return b.fillAt
}

func (b *Broadcaster) fill(now time.Time, batch *wire.Batch) time.Time {
	b.review(now)
	if now.Before(b.resumeAt) {
		b.bucket.Rest()
		return b.resumeAt
	}
	if b.resting {
		b.bucket.Rest()
	}
	if wait := b.bucket.Wait(); wait > 0 {
		return now.Add(wait)
	}
	for _, t := range b.transfers {
		t.sendControl(now, batch)
	}
	for idle := 0; idle < len(b.transfers); b.next++ {
		if !b.bucket.Open() || len(batch.Bytes) >= maxBatch || b.yield {
			b.yield = false
			return now.Add(b.bucket.Wait())
		}
		idle++
		if b.transfers[b.next%len(b.transfers)].sendData(now, batch) {
			idle, b.resting = 0, false
		}
		if b.config.PacketGap >= timerStep && len(batch.Ends) > 0 {
			b.resumeAt = now.Add(b.config.PacketGap)
			b.next++
			return b.resumeAt
		}
	}
	return b.rest(now, batch)
}

// rest does what waits for a quiet moment, once no transfer has data to send.
func (b *Broadcaster) rest(now time.Time, batch *wire.Batch) time.Time {
	deadline := now.Add(loop.Never)
	busy := false
	for _, t := range b.transfers {
		deadline = loop.Earlier(deadline, t.rest(now, batch))
		busy = busy || t.hasWork() && !t.held
		if b.traits.Rounds && t.held && !t.gathering(now) && !t.behindAnother(now) {
			deadline = now // the round that held it has just ended, and no poll will wake the lane
		}
	}
	if !busy && !b.resting {
		b.resting = true
		b.rests++
	}
	return deadline
}

// leader returns the push that has the lane, if any: the first of the highest priority that is making its own passes.
// Where there are rounds it is the first with anything to send, and a round that has begun is finished.
func (b *Broadcaster) leader(now time.Time) (leader *Transfer) {
	for _, t := range b.transfers {
		if !t.Passing() && (!b.traits.Rounds || !t.hasWork()) || t.gathering(now) {
			continue
		}
		if leader == nil || t.options.Priority > leader.options.Priority ||
			t.options.Priority == leader.options.Priority && b.traits.Rounds && t == b.sending {
			leader = t
		}
	}
	return leader
}

// review brings up to date who may send, who is followed, and the rate.
func (b *Broadcaster) review(now time.Time) {
	leader := b.leader(now)
	b.paths, b.losses = b.paths[:0], b.losses[:0]
	for _, t := range b.transfers {
		t.review(now, leader)
		for _, m := range t.panel.members {
			b.paths = append(b.paths, m.path)
			if !m.path.Guest {
				b.losses = append(b.losses, m.loss)
			}
		}
	}
	b.lossLimit = 1
	if len(b.losses) > 0 {
		slices.Sort(b.losses)
		b.lossLimit = 1 - pace.LaggardShare*(1-b.losses[(len(b.losses)-1)/2])
	}
	if pause := b.governor.Steer(now, b.paths, b.bytes); pause > 0 {
		b.resumeAt = now.Add(pause)
		b.rests++
		for _, t := range b.transfers {
			t.polls.urgent = true // the first packet after the pause is the one that finds the queue empty
		}
	}
	rate := b.governor.Rate()
	if gap := b.config.PacketGap; gap > 0 && gap < timerStep && b.lastBlock > 0 {
		rate = min(rate, float64(b.lastBlock)/gap.Seconds())
	}
	b.bucket.Burst = b.governor.Burst()
	b.bucket.Refill(now, rate)
}

// emit adds one packet to the batch, and returns its size on the wire.
func (b *Broadcaster) emit(batch *wire.Batch, m wire.Message) int {
	bytes := batch.Add(b.config.Codec, m) + b.config.Overhead
	b.bucket.Spend(bytes)
	b.bytes += uint64(bytes)
	return bytes
}

// airTime is how long that many bytes take at the present rate.
func (b *Broadcaster) airTime(bytes int) time.Duration {
	return time.Duration(float64(bytes) / b.governor.Rate() * float64(time.Second))
}

// Collect adds to the window what each transfer has for the aggregator, and returns those transfers in the same
// order. Each must be given its plan with Adopt before it is collected from again.
// The deadline says when more will be ready.
func (b *Broadcaster) Collect(now time.Time, w *nakagg.Window, waiting []*Transfer) ([]*Transfer, time.Time) {
	deadline := now.Add(loop.Never)
	for _, t := range b.transfers {
		if due := t.mergeDue(now); due.After(now) {
			deadline = loop.Earlier(deadline, due)
		} else if change, ok := t.plan.collect(now); ok {
			change.Key = b.key(t)
			w.Changes, waiting = append(w.Changes, change), append(waiting, t)
		}
	}
	return waiting, deadline
}
