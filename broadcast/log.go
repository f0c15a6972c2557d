package broadcast

import (
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
)

// sending is one visit to a stripe.
type sending struct {
	stripe    uint32
	blocks    blockmap.Bitmap
	size      int // blocks in the stripe, in this shape
	packed    bool
	rows      int  // parity rows
	whole     bool // blocks is all of them
	insurance bool
	at        time.Time
	before    int // how far back the stripe's last sending is, or 0
}

// sendLog remembers recent sendings. A report says what a receiver lacked at some poll;
// taking off what was sent after that poll keeps a repair that is in flight from being sent twice.
type sendLog struct {
	entries []sending
	first   int // the number of entries[0]
	latest  map[uint32]int
}

// begun is the number that the next sending will have.
func (l *sendLog) begun() int {
	return l.first + len(l.entries)
}

func (l *sendLog) since(number int) []sending {
	return l.entries[min(max(number-l.first, 0), len(l.entries)):]
}

func (l *sendLog) add(s sending) {
	if l.latest == nil {
		l.latest = map[uint32]int{}
	}
	if number, ok := l.latest[s.stripe]; ok {
		s.before = l.begun() - number
	}
	l.latest[s.stripe] = l.begun()
	l.entries = append(l.entries, s)
}

// trim forgets what is both older than the horizon and numbered below keep, once that is half the log.
func (l *sendLog) trim(horizon time.Time, keep int) {
	half := len(l.entries) / 2
	if half < 64 || l.first+half > keep || l.entries[half].at.After(horizon) {
		return
	}
	for i, s := range l.entries[:half] {
		if l.latest[s.stripe] == l.first+i {
			delete(l.latest, s.stripe)
		}
	}
	l.entries, l.first = append(l.entries[:0], l.entries[half:]...), l.first+half
}

// discount returns what is left of a want after the sendings from the given number on.
func (l *sendLog) discount(w wire.Want, from int) (wire.Want, bool) {
	number, ok := l.latest[w.Stripe]
	for ok && number >= max(from, l.first) {
		s := &l.entries[number-l.first]
		if s.packed == w.Packed && s.size > 0 {
			w.Blocks = w.Blocks.Without(s.blocks)
			w.Need = min(w.Need, w.Blocks.Len()) - s.rows
		}
		number, ok = number-s.before, s.before > 0
	}
	return w, w.Need > 0
}

// discountRuns takes the stripes that were sent whole, from the given number on, out of runs.
func (l *sendLog) discountRuns(runs *blockmap.Set, from int) {
	for _, s := range l.since(from) {
		if s.whole {
			runs.Remove(blockmap.One(uint64(s.stripe)))
		}
	}
}
