// Package oneway works out the shape of a pass that nobody can ask to have repaired: its parity, segments and rounds,
// the time that it is spread over, and the odds that it arrives.
package oneway

import (
	"cmp"
	"math"
	"time"

	"github.com/coherentcast/cfdp/internal/pace"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// Notices is how often in a segment those packets are repeated that are too short to have parity.
	Notices = 12

	// A segment lasts at least segmentTime, so that an outage of a second takes a few percent of each stripe, and
	// outagesPerSegment times an outage that is planned for. It stays near segmentBytes where it can, so that both ends
	// work from the page cache.
	segmentTime       = 30 * time.Second
	segmentBytes      = 256 << 20
	outagesPerSegment = 10
	// maxSegmentStripes bounds the partial stripes that a receiver must remember.
	maxSegmentStripes = 16384
	// visitsPerSecond is the most stripe visits that we want, since each costs a read and a write.
	visitsPerSecond = 10_000
	maxVisitSymbols = 8

	// leastOutages is how many planned outages a segment lasts at least. A shorter one would need much more parity.
	leastOutages = 3
	// ticketWait lengthens an outage, for a receiver that learns of the push only after it.
	ticketWait = 100 * time.Millisecond
	// A file among others is spread over interleavedTime, or less where a receiver would have to keep more than
	// interleavedBytes of such files at once.
	interleavedTime  = 2 * time.Second
	interleavedBytes = 16 << 20
)

// Plan is one pass of one file. The file is cut into equal segments. Each is sent in rounds that take a few symbols
// from every one of its stripes, so that a burst of loss is shared evenly among them.
type Plan struct {
	Layout      wire.Layout
	Parity      float64       // as a share of the blocks
	Rate        float64       // bytes a second; 0 is that of a sender that hears nobody
	Outage      time.Duration // to survive
	Interleaved bool          // other files use the time between its rounds
}

// StripeBlocks is the longest stripe that has room for that parity. Long stripes waste less.
func StripeBlocks(parity float64) int {
	return min(int(wire.MaxSymbols/(1+parity)+1e-9), wire.MaxSymbols-1)
}

// Rows is the parity that a share buys for a stripe. A short stripe gets more than its share,
// since chance strays further among few packets, and one failed stripe fails the file.
func Rows(blocks, fullBlocks int, share float64) int {
	full := math.Floor(share*float64(fullBlocks) + 1e-9)
	if share > 0 {
		full = max(full, 1)
	}
	return min(int(math.Ceil(full*math.Sqrt(float64(blocks)/float64(fullBlocks)))), wire.MaxSymbols-blocks)
}

func (p Plan) rate() float64 {
	return cmp.Or(p.Rate, pace.BlindRate)
}

func (p Plan) timeFor(bytes float64) time.Duration {
	return time.Duration(min(bytes/p.rate(), math.MaxInt32) * float64(time.Second))
}

// symbols is how many packets are sent for a stripe of that many blocks.
func (p Plan) symbols(blocks int) int {
	return blocks + Rows(blocks, p.Layout.StripeBlocks, p.Parity)
}

// Bytes is what the blocks and parity take, without headers, if nothing is packed.
func (p Plan) Bytes() int64 {
	l := p.Layout
	if l.Size == 0 {
		return 0
	}
	last := l.Stripes() - 1
	symbols := int64(last)*int64(p.symbols(l.StripeBlocks)) + int64(p.symbols(l.Blocks(last)))
	return l.Size + (symbols-l.TotalBlocks())*int64(l.BlockSize)
}

// Segments is at least 1.
func (p Plan) Segments() int {
	bytes := max(segmentBytes, max(segmentTime, outagesPerSegment*p.Outage).Seconds()*p.rate())
	stripes := min(int64(bytes)/int64(p.Layout.ChunkSize())+1, maxSegmentStripes)
	return max(int(int64(p.Layout.Stripes())/stripes), 1)
}

// Rounds is how many each segment has.
func (p Plan) Rounds() int {
	perVisit := min(int(p.rate()/float64(p.Layout.BlockSize))/visitsPerSecond+1, maxVisitSymbols)
	rounds := (p.symbols(p.Layout.StripeBlocks) + perVisit - 1) / perVisit
	if p.IsSpread() {
		return min(rounds, max(p.symbols(p.Layout.Blocks(0)), Notices)) // each round is a wait
	}
	return rounds
}

// IsSpread reports whether rounds wait for their time, so that a short pass lasts longer than the rate would have it.
func (p Plan) IsSpread() bool {
	return p.Outage > 0 || p.Interleaved
}

// Spread is the least time that a segment takes.
func (p Plan) Spread() time.Duration {
	switch {
	case p.Outage > 0:
		// The parity is chosen for this time, so zeros and packing must not shorten it.
		return max(leastOutages*(p.Outage+ticketWait), p.timeFor(float64(p.Bytes())/float64(p.Segments())))
	case p.Interleaved:
		return min(interleavedTime, p.timeFor(interleavedBytes)) / time.Duration(p.Segments())
	}
	return 0
}

// Duration is about how long the pass takes, if it has the link to itself.
func (p Plan) Duration() time.Duration {
	const headers = 58 // of a block, from its own to Ethernet's
	onWire := float64(p.Bytes()) * (1 + headers/float64(p.Layout.BlockSize))
	return max(p.timeFor(onWire), p.Spread()*time.Duration(p.Segments()))
}
