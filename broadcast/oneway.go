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
	// zerosNotices is how often in a pass each stripe of zeros is announced.
	zerosNotices = 12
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

// schedule is the order of a one-way pass. The file is cut into equal segments. Each is sent in rounds that take a few
// symbols from every one of its stripes, so that a burst of loss is shared evenly among them. Parity comes
// in the last rounds, so that a receiver is done as soon as it has made up for what it lost.
type schedule struct {
	layout   wire.Layout
	parity   float64
	segments int
	rounds   int

	packed  map[uint32]uint8 // how many blocks each packed stripe has
	segment int
	round   int
	stripe  uint32
	passed  int  // passes that are complete
	ended   bool // the last visit of a pass has been handed out
}

func newSchedule(layout wire.Layout, parity, rate float64) *schedule {
	rate = cmp.Or(rate, pace.BlindRate)
	stripes := min(int(max(segmentBytes, segmentSeconds*rate))/layout.ChunkSize()+1, maxSegmentStripes)
	perVisit := min(int(rate/float64(layout.BlockSize))/visitsPerSecond+1, maxVisitSymbols)
	symbols := layout.StripeBlocks + budgetRows(layout.StripeBlocks, layout.StripeBlocks, parity)
	return &schedule{
		layout: layout, parity: parity, packed: map[uint32]uint8{},
		segments: max(int(layout.Stripes())/stripes, 1), rounds: (symbols + perVisit - 1) / perVisit,
	}
}

func (s *schedule) segmentStart(segment int) uint32 {
	return uint32(uint64(s.layout.Stripes()) * uint64(segment) / uint64(s.segments))
}

// next returns the next visit, which is empty where a short stripe sits out a round, and whether it ends the pass.
func (s *schedule) next(blocks int) (v visit, last bool) {
	symbols := blocks + min(budgetRows(blocks, s.layout.StripeBlocks, s.parity), rowCount(s.layout, s.stripe))
	upTo := func(round int) int { return (symbols*round + s.rounds - 1) / s.rounds }
	first, end := upTo(s.round), upTo(s.round+1)
	v = visit{
		stripe: s.stripe,
		size:   blocks,
		packed: s.packed[s.stripe] > 0,
		blocks: blockmap.Span(first, min(end, blocks)),
		rows:   max(end-max(first, blocks), 0),
	}

	s.stripe++
	if s.stripe == s.segmentStart(s.segment+1) {
		s.round++
		if s.round == s.rounds {
			s.round, s.segment = 0, (s.segment+1)%s.segments
			last = s.segment == 0
		}
		s.stripe = s.segmentStart(s.segment)
	}
	return v, last
}

// nextScheduled is next for a one-way transfer.
func (p *picker) nextScheduled(sender *stripeSender) (visit, bool) {
	s := p.schedule
	if s.ended {
		p.passes, s.ended = p.passes-1, false
		s.passed++
	}
	if p.passes == 0 {
		return visit{}, false
	}
	stripe := s.stripe
	// The later rounds find the segment in the page cache.
	if s.round == 0 && !p.source.readyInOrder(stripe, s.segmentStart(s.segment+1)) {
		return visit{}, false
	}
	if s.round == 0 && s.passed == 0 {
		if blocks := sender.stash(stripe); blocks > 0 {
			s.packed[stripe] = uint8(blocks)
		}
	}
	blocks := cmp.Or(int(s.packed[stripe]), p.source.layout.Blocks(stripe))
	if p.source.file.IsZeros(stripe) {
		blocks = 0
		if s.round%(s.rounds/zerosNotices+1) == 0 {
			sender.noteZeros(stripe)
		}
	}
	length := p.source.layout.ChunkLen(stripe)
	p.passed += int64(length*(s.round+1)/s.rounds - length*s.round/s.rounds)
	v, last := s.next(blocks)
	s.ended = last
	sender.loadScheduled(v)
	return v, true
}
