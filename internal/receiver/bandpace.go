package receiver

import (
	"math/rand/v2"

	"github.com/coherentcast/cfdp/internal/wire"
)

// spreadShare is the part of what is still to come over which a band's work is spread.
const spreadShare = 0.75

// bandPace spreads the solving of a band's layers over the stripes that follow. Done at once, it would have every
// receiver decode and write the whole band in the same moment, which swamps a processor or a disk that they share.
// It counts time in the sender's packets.
type bandPace struct {
	begun         bool
	nextAt, endAt uint32
	over          bool // layers are solved as soon as they can be
}

// due reports whether the next layer should be solved, given the poll and how many are left.
func (p *bandPace) due(poll *wire.Poll, members, layers, stripeBlocks int, random *rand.Rand) bool {
	var planned uint64
	for _, run := range poll.Planned {
		planned += run.Len()
	}
	sent := poll.Symbols()
	if !p.begun {
		stripes := min(spreadShare*float64(planned), float64(members)/2)
		p.begun, p.endAt = true, sent+uint32(stripes*float64(stripeBlocks))
		p.postpone(poll, 2*layers, random)
	}
	p.over = p.over || planned == 0 || poll.Held || int32(sent-p.endAt) >= 0
	return p.over || int32(sent-p.nextAt) >= 0
}

// postpone sets the time for the next of that many layers. It is random, so that receivers take turns.
func (p *bandPace) postpone(poll *wire.Poll, layers int, random *rand.Rand) {
	sent := poll.Symbols()
	p.nextAt = sent + uint32(2*random.Float64()*float64(p.endAt-sent)/float64(layers+1))
}
