package broadcast

import (
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/pace"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
	"github.com/coherentcast/cfdp/ticket"
)

const (
	// maxBatch is four full segmentation-offload sends: few system calls, and still in the processor's cache.
	maxBatch = 256_000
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
	lane      lane
	transfers []*Transfer // in order of arrival
	next      int         // whose turn it is
	sending   *Transfer   // the last to send data
	notices   []wire.Message

	yield    bool      // much was read and little sent, so the caller should have a turn
	fillAt   time.Time // when Fill asked to be called
	resumeAt time.Time // nothing is sent before

	// These are reused by steer.
	paths  []*pace.Path
	losses []float64
}

// New returns a broadcaster with nothing to send.
func New(config Config) *Broadcaster {
	return &Broadcaster{lane: lane{
		config:   config,
		traits:   config.Codec.Traits(),
		governor: pace.Governor{Ceiling: config.Ceiling},
	}}
}

// Rate is the present rate, in bytes a second.
func (b *Broadcaster) Rate() float64 {
	return b.lane.rate()
}

// Direct reports whether the lane goes to one receiver.
func (b *Broadcaster) Direct() bool {
	return b.lane.config.Direct
}

// Empty reports whether the lane has no transfer.
func (b *Broadcaster) Empty() bool {
	return len(b.transfers) == 0
}

// Busy reports whether the lane is sending data.
func (b *Broadcaster) Busy() bool {
	return !b.lane.resting && !b.Empty()
}

// SetCeiling sets the most bytes a second that the lane may send.
func (b *Broadcaster) SetCeiling(rate float64) {
	b.lane.governor.Ceiling = rate
}

// CutInto has blocks sent in pieces of at most that many bytes. Zero sends them whole.
func (b *Broadcaster) CutInto(bytes int) {
	if bytes > 0 {
		bytes = max(bytes, minPiece)
	}
	if bytes == b.lane.maxPiece {
		return
	}
	b.lane.maxPiece = bytes
	// What was learnt of the path was learnt with packets that it could not carry.
	b.lane.governor = pace.Governor{Ceiling: b.lane.governor.Ceiling}
	for _, t := range b.transfers {
		t.pilots.dropAll()
	}
}

// Add starts sending a file, when its turn comes or when it is asked for.
func (b *Broadcaster) Add(now time.Time, file *ticket.File, options Options) *Transfer {
	t := newTransfer(now, &b.lane, file, options)
	b.transfers = append(b.transfers, t)
	return t
}

// Remove ends a transfer, and returns the key of its plan, which the aggregator should drop.
func (b *Broadcaster) Remove(t *Transfer) nakagg.Key {
	b.transfers = slices.DeleteFunc(b.transfers, func(other *Transfer) bool { return other == t })
	t.interleaver.drop()
	t.bands.dropAll()
	return b.key(t)
}

func (b *Broadcaster) key(t *Transfer) nakagg.Key {
	return nakagg.Key{Transfer: t.options.ID, Lane: b.lane.config.Lane}
}

// Say has messages that belong to no transfer sent within the rate, in place of any that are still waiting.
func (b *Broadcaster) Say(notices []wire.Message) {
	b.notices = notices
}

// Fill adds to the batch what may be sent now, and returns when to call again.
func (b *Broadcaster) Fill(now time.Time, batch *wire.Batch) time.Time {
	if !b.lane.resting && !b.fillAt.IsZero() {
		b.lane.governor.Woke(now, now.Sub(b.fillAt)-timerStep)
	}
	b.fillAt = b.fill(now, batch)
	return b.fillAt
}

func (b *Broadcaster) fill(now time.Time, batch *wire.Batch) time.Time {
	leader := b.leader(now)
	for _, t := range b.transfers {
		t.review(now, leader)
	}
	b.fitFeedback()
	b.steer(now)
	bucket := &b.lane.bucket
	if now.Before(b.resumeAt) {
		bucket.Rest()
		return b.resumeAt
	}
	if b.lane.resting {
		bucket.Rest()
	}
	if wait := bucket.Wait(); wait > 0 {
		return now.Add(wait)
	}
	for ; len(b.notices) > 0 && bucket.Open(); b.notices = b.notices[1:] {
		b.lane.emit(batch, b.notices[0])
	}
	if len(b.notices) > 0 {
		return now.Add(bucket.Wait())
	}
	leader = b.leader(now) // the review may have ended its pass
	for _, t := range b.transfers {
		t.sendControl(now, batch, leader, len(b.transfers))
	}
	for idle := 0; idle < len(b.transfers); b.next++ {
		if !bucket.Open() || len(batch.Bytes) >= maxBatch || b.yield {
			b.yield = false
			return now.Add(bucket.Wait())
		}
		idle++
		t := b.transfers[b.next%len(b.transfers)]
		if worked, yield := t.sendData(now, batch); worked {
			idle, b.sending, b.yield, b.lane.resting = 0, t, yield, false
		}
		if b.lane.oneByOne() && len(batch.Ends) > 0 {
			b.resumeAt = now.Add(b.lane.config.PacketGap)
			b.next++
			return b.resumeAt
		}
	}
	if b.admitNext(now) {
		return now
	}
	return b.rest(now, batch)
}

// rest does what waits for a quiet moment, once no transfer has data to send.
func (b *Broadcaster) rest(now time.Time, batch *wire.Batch) time.Time {
	deadline, leader, busy := now.Add(loop.Never), b.leader(now), false
	for _, t := range b.transfers {
		deadline = loop.Earlier(deadline, t.rest(now, batch, leader))
		busy = busy || t.hasWork() && !t.paused
		if b.lane.traits.InRounds() && t.paused && !t.awaitsAudience(now) && !t.behind(leader) {
			deadline = now // the round that paused it has just ended, and no poll will wake the lane
		}
	}
	if !busy && !b.lane.resting {
		b.lane.resting = true
		b.lane.rests++
	}
	return deadline
}

// leader returns the push that has the lane, if any: the first of the highest priority that is making its own passes.
// Where there are rounds it is the first with anything to send, and a round that has begun is finished.
func (b *Broadcaster) leader(now time.Time) (leader *Transfer) {
	rounds := b.lane.traits.InRounds()
	for _, t := range b.transfers {
		needsLane := t.Passing() || t.detour.owed > 0 || rounds && t.hasWork()
		if !needsLane || t.awaitsAudience(now) {
			continue
		}
		if leader == nil || t.options.Priority > leader.options.Priority ||
			t.options.Priority == leader.options.Priority && rounds && t == b.sending {
			leader = t
		}
	}
	return leader
}

// steer sets the lane's rate and loss limit from the pilots of all its transfers.
func (b *Broadcaster) steer(now time.Time) {
	l := &b.lane
	b.paths, b.losses = b.paths[:0], b.losses[:0]
	for _, t := range b.transfers {
		b.paths, b.losses = t.pilots.appendMeasures(b.paths, b.losses)
	}
	b.limitLoss(lossLimit(b.losses))
	if pause := l.governor.Steer(now, b.paths, l.bytes); pause > 0 {
		b.resumeAt = now.Add(pause)
		l.rests++
		for _, t := range b.transfers {
			t.poller.hurry() // the first packet after the pause is the one that finds the queue empty
		}
	}
	l.followDetours(now, b.transfers, len(b.paths) == 0)
	rate := l.rate()
	if gap := l.config.PacketGap; gap > 0 && gap < timerStep && l.lastBlock > 0 {
		rate = min(rate, float64(l.lastBlock)/gap.Seconds())
	}
	l.bucket.Burst = l.governor.Burst()
	l.bucket.Refill(now, rate)
}

// limitLoss gives each transfer the lane's limit, unless that would hold back a receiver that is no laggard.
// A transfer that has stopped sending keeps its last measure of loss, however well the others get through since.
// And a stream that stands still may be waiting for the laggard, so that the others would never finish.
func (b *Broadcaster) limitLoss(limit float64) {
	for _, t := range b.transfers {
		t.pilots.lossLimit = limit
		if t.standsStill {
			t.pilots.lossLimit = 1
		}
		for _, p := range t.pilots.pilots {
			keepsUp := func(o *Transfer) bool { return o != t && !o.paused && o.hasWork() && o.pilots.within(p.id, limit) }
			if p.loss > limit && slices.ContainsFunc(b.transfers, keepsUp) {
				t.pilots.lossLimit = 1
			}
		}
	}
}

// lossLimit is the loss at which a receiver gets only a laggard's share of what the median one does. It sorts losses.
func lossLimit(losses []float64) float64 {
	if len(losses) == 0 {
		return 1
	}
	slices.Sort(losses)
	return 1 - pace.LaggardShare*(1-losses[(len(losses)-1)/2])
}
