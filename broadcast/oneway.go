package broadcast

import (
	"cmp"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/pace"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// A segment lasts at least segmentSeconds, so that an outage of a second takes a few percent of each stripe.
	// It stays near segmentBytes where it can, so that both ends work from the page cache.
	segmentSeconds = 30
	segmentBytes   = 256 << 20
	// maxSegmentStripes bounds the partial stripes that a receiver must remember.
	maxSegmentStripes = 16384
	// visitsPerSecond is the most stripe visits that we want, since each costs a read and a write.
	visitsPerSecond = 10_000
	maxVisitSymbols = 8
	// zerosNotices is how often in a pass each stripe of zeros is announced, and each digest of a stream.
	zerosNotices = 12
	// streamSegmentBytes lets a receiver's pipe window hold two segments.
	streamSegmentBytes = 8 << 20
)

// StripeBlocks returns the stripe length for a transfer. Where receivers can ask, half the code's symbols are kept
// for fresh parity. Where they cannot, the stripe is as long as its parity allows: long stripes waste less.
func StripeBlocks(oneWay bool, parity float64) int {
	longest := min(int(wire.MaxSymbols/(1+parity)+1e-9), wire.MaxSymbols-1)
	if oneWay {
		return longest
	}
	return min(wire.MaxSymbols/2, longest)
}

// schedule is the order of a one-way pass. The file is cut into equal segments, and a stream into short ones as it
// comes. Each is sent in rounds that take a few symbols from every one of its stripes, so that a burst of loss is shared
// evenly among them. Parity comes in the last rounds, so that a receiver is done as soon as it has made up for what it
// lost.
type schedule struct {
	source   *source
	parity   float64
	segments int // of a file
	rounds   int

	packed     map[uint32]uint8 // how many blocks each packed stripe has
	segment    int              // of a file
	first, end uint32           // the segment's stripes; none between segments
	round      int
	stripe     uint32
	passed     int // passes that are complete
}

func newSchedule(source *source, parity, rate float64) *schedule {
	layout := source.layout
	rate = cmp.Or(rate, pace.BlindRate)
	stripes := min(int(max(segmentBytes, segmentSeconds*rate))/layout.ChunkSize()+1, maxSegmentStripes)
	perVisit := min(int(rate/float64(layout.BlockSize))/visitsPerSecond+1, maxVisitSymbols)
	symbols := layout.StripeBlocks + budgetRows(layout.StripeBlocks, layout.StripeBlocks, parity)
	return &schedule{
		source: source, parity: parity, packed: map[uint32]uint8{},
		segments: max(int(int64(layout.Stripes())/int64(stripes)), 1), rounds: (symbols + perVisit - 1) / perVisit,
		first: source.first, end: source.first,
	}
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
	s.stripe, s.end = s.first, uint32(uint64(layout.Stripes())*uint64(s.segment)/uint64(s.segments))
	if s.source.isStream() {
		s.end = min(s.source.end, s.first+uint32(max(streamSegmentBytes/layout.ChunkSize(), 1)))
	}
}

// next returns the next visit, which is empty where a short stripe sits out a round.
func (s *schedule) next(blocks int) visit {
	layout := s.source.layout
	symbols := blocks + min(budgetRows(blocks, layout.StripeBlocks, s.parity), rowCount(layout, s.stripe))
	upTo := func(round int) int { return (symbols*round + s.rounds - 1) / s.rounds }
	first, end := upTo(s.round), upTo(s.round+1)
	v := visit{
		stripe: s.stripe,
		size:   blocks,
		packed: s.packed[s.stripe] > 0,
		blocks: blockmap.Span(first, min(end, blocks)),
		rows:   max(end-max(first, blocks), 0),
	}

	s.stripe++
	if s.stripe == s.end {
		s.round++
		if s.round == s.rounds {
			s.round, s.first = 0, s.end
		}
		s.stripe = s.first
	}
	return v
}

// givesNotice reports whether this round repeats what is too short to have parity.
func (s *schedule) givesNotice() bool {
	return s.round%(s.rounds/zerosNotices+1) == 0
}

// nextScheduled is next for a one-way transfer.
func (p *picker) nextScheduled(sender *stripeSender) (visit, bool) {
	s := p.schedule
	if p.passes > 0 && s.passIsOver() {
		p.passes, s.first, s.end, s.segment = p.passes-1, 0, 0, 0
		s.passed++
	}
	if p.passes == 0 || s.awaitsInput() || s.first == s.end && !p.beginSegment(sender) {
		return visit{}, false
	}
	stripe := s.stripe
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
	if p.source.isStream() && stripe == s.first && s.givesNotice() {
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
