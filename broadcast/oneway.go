package broadcast

import (
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/oneway"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// streamSegmentBytes lets a receiver's pipe window hold two segments.
	streamSegmentBytes = 8 << 20
	// roundSlack is how much of a late start the next rounds may make up. It covers the steps of a timer.
	roundSlack = 2 * timerStep
)

// StripeBlocks returns the stripe length for a transfer. Where receivers can ask, half the code's symbols are kept
// for fresh parity. Where they cannot, the stripe is as long as its parity allows: long stripes waste less.
func StripeBlocks(oneWay bool, parity float64) int {
	if oneWay {
		return oneway.StripeBlocks(parity)
	}
	return min(wire.MaxSymbols/2, oneway.StripeBlocks(parity))
}

// schedule is the order of a one-way pass, as an oneway.Plan has it; a stream is cut into short segments as it comes.
// Parity comes in the last rounds, so that a receiver is done as soon as it has made up for what it lost.
type schedule struct {
	source   *source
	parity   float64
	segments int // of a file
	rounds   int
	spread   time.Duration // the least that a segment takes
	random   *rand.Rand

	packed     map[uint32]uint8 // how many blocks each packed stripe has
	segment    int              // of a file
	first, end uint32           // the segment's stripes; none between segments
	round      int
	start      uint32 // how far into the segment this round began
	visited    uint32 // stripes, in this round
	passed     int    // passes that are complete

	now, roundAt time.Time // the next round may not begin before
	noticed      bool      // the ticket has been repeated for this round
}

func newSchedule(source *source, options Options, rate float64) *schedule {
	plan := oneway.Plan{
		Layout: source.layout, Parity: options.Parity, Rate: rate,
		Outage: options.Outage, Interleaved: options.Interleave,
	}
	serial := source.ticket().Serial
	return &schedule{
		source: source, parity: options.Parity, packed: map[uint32]uint8{},
		segments: plan.Segments(), rounds: plan.Rounds(), spread: plan.Spread(),
		random: rand.New(rand.NewPCG(binary.BigEndian.Uint64(serial[:]), 0)),
		first:  source.first, end: source.first,
	}
}

// isSpread reports whether rounds wait for their time, and leave the lane to others meanwhile. The schedule may be nil.
func (s *schedule) isSpread() bool {
	return s != nil && s.spread > 0
}

// awaitsRound reports whether the next round's time has yet to come.
func (s *schedule) awaitsRound() bool {
	return s.visited == 0 && s.now.Before(s.roundAt) && !s.passIsOver()
}

// wakeAt is for a schedule that awaits its round. Many may, so they wake together.
func (s *schedule) wakeAt() time.Time {
	return s.roundAt.Add(timerStep - time.Duration(s.roundAt.UnixNano())%timerStep)
}

// wantsTicket is true once before each of a few rounds, so that the ticket is spread as the blocks are.
func (s *schedule) wantsTicket() bool {
	if s.noticed || s.round == 0 || !s.isSpread() || s.awaitsRound() {
		return false
	}
	s.noticed = true
	return s.round*oneway.Notices%s.rounds < oneway.Notices
}

// sendsBlocks reports whether a receiver that has lost nothing still lacks something.
func (s *schedule) sendsBlocks() bool {
	layout := s.source.layout
	blocks := layout.Blocks(0)
	symbols := blocks + oneway.Rows(blocks, layout.StripeBlocks, s.parity)
	return s.passed == 0 && (s.segment < s.segments || s.symbolsBefore(s.round, symbols) < blocks)
}

// symbolsBefore is how many of a stripe's symbols go before a round.
func (s *schedule) symbolsBefore(round, symbols int) int {
	return (symbols*round + s.rounds - 1) / s.rounds
}

// stripe is the next to be visited.
func (s *schedule) stripe() uint32 {
	return s.first + (s.start+s.visited)%(s.end-s.first)
}

// awaitsInput reports whether all that has come of a stream is out.
func (s *schedule) awaitsInput() bool {
	return s.source.ticket().Open && s.first == s.source.end
}

// passIsOver reports whether the last visit of a pass has been handed out.
func (s *schedule) passIsOver() bool {
	return !s.source.ticket().Open && s.first == s.source.layout.Stripes()
}

func (s *schedule) beginSegment() {
	layout := s.source.layout
	s.segment++
	s.end = uint32(uint64(layout.Stripes()) * uint64(s.segment) / uint64(s.segments))
	if s.source.isStream() {
		s.end = min(s.source.end, s.first+uint32(max(streamSegmentBytes/layout.ChunkSize(), 1)))
	}
}

// next returns the next visit, which is empty where a short stripe sits out a round.
func (s *schedule) next(blocks int) visit {
	layout, stripe := s.source.layout, s.stripe()
	symbols := blocks + min(oneway.Rows(blocks, layout.StripeBlocks, s.parity), rowCount(layout, stripe))
	first, end := s.symbolsBefore(s.round, symbols), s.symbolsBefore(s.round+1, symbols)
	v := visit{
		stripe: stripe,
		size:   blocks,
		packed: s.packed[stripe] > 0,
		blocks: blockmap.Span(first, min(end, blocks)),
		rows:   max(end-max(first, blocks), 0),
	}
	if s.visited == 0 && s.isSpread() {
		s.roundAt = loop.Later(s.roundAt, s.now.Add(-roundSlack)).Add(s.spread / time.Duration(s.rounds))
	}
	s.visited++
	if s.visited == s.end-s.first {
		s.endRound()
	}
	return v
}

// endRound has the next begin at a random stripe, or loss with a period would strike the same ones each time.
// A segment's first round goes in order, for the disk's sake.
func (s *schedule) endRound() {
	s.round, s.visited, s.start, s.noticed = s.round+1, 0, s.random.Uint32N(s.end-s.first), false
	if s.round == s.rounds {
		s.round, s.start, s.first = 0, 0, s.end
	}
}

// givesNotice reports whether this round repeats what is too short to have parity.
func (s *schedule) givesNotice() bool {
	return s.round%(s.rounds/oneway.Notices+1) == 0
}

// nextScheduled is next for a one-way transfer.
func (p *picker) nextScheduled(sender *stripeSender) (visit, bool) {
	s := p.schedule
	if p.passes > 0 && s.passIsOver() {
		p.passes, s.first, s.end, s.segment = p.passes-1, 0, 0, 0
		s.passed++
	}
	if p.passes == 0 || s.awaitsInput() || s.awaitsRound() || s.first == s.end && !p.beginSegment(sender) {
		return visit{}, false
	}
	stripe := s.stripe()
	// The later rounds find the segment in the page cache.
	if s.round == 0 && !p.source.readyInOrder(stripe, s.end) {
		return visit{}, false
	}
	// A stream is not packed, since the stash would grow with it.
	if s.round == 0 && s.passed == 0 && !p.source.isStream() {
		if blocks := sender.stash(stripe); blocks > 0 {
			s.packed[stripe] = uint8(blocks)
		}
	}
	blocks := cmp.Or(int(s.packed[stripe]), p.source.layout.Blocks(stripe))
	// A stream's zeros are sent, or they would come faster than any reader at the other end takes them.
	if p.source.file.IsZeros(stripe) && !p.source.isStream() {
		blocks = 0
		if s.givesNotice() {
			sender.noteZeros(stripe)
		}
	}
	if p.source.isStream() && s.visited == 0 && s.givesNotice() {
		p.hashes.sendSoon(blockmap.Range{First: uint64(s.first), End: uint64(s.end)}) // a pipe passes on only what is proved
	}
	length := p.source.layout.ChunkLen(stripe)
	p.passed += int64(length*(s.round+1)/s.rounds - length*s.round/s.rounds)
	v := s.next(blocks)
	sender.loadScheduled(v)
	return v, true
}

// beginSegment reports whether its first visit may follow at once. A stream's is hashed first, and its last waits for
// the ticket, without which a short stripe would be taken for a full one.
func (p *picker) beginSegment(sender *stripeSender) bool {
	s := p.schedule
	s.beginSegment()
	if !p.source.isStream() {
		return true
	}
	sealed := p.source.ticket().Sealed
	for stripe := s.first; stripe < s.end; stripe++ {
		sender.load(stripe, 0, p.source.layout.Blocks(stripe))
	}
	return p.source.ticket().Sealed == sealed
}
