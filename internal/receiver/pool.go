package receiver

// defaultMemory holds some seconds of a satellite link's unfinished stripes, and keeps the process under 64 MiB.
const defaultMemory = 28 << 20

// lossReserve is what unfinished stripes may hold beside that, on a machine that has it to spare. It takes two of
// the deepest interleaved groups, whose blocks would otherwise be written one by one.
const lossReserve = 32 << 20

const (
	warmBuffers = 6
	usualChunk  = 128 * 1408
	// maxUnfinished bounds the unfinished stripes of all transfers. Further ones are asked for again later.
	maxUnfinished = 1 << 16
	maxSpares     = 256
)

// pool hands out stripe buffers within a budget. Unfinished stripes may hold the reserve and three quarters of it;
// the rest is always there for data on its way to the disk.
type pool struct {
	budget  int
	reserve int // that is in use: 0 or spare
	spare   int
	lent    int
	open    int // the part of lent that unfinished stripes hold
	free    [][]byte
	early   int // beside lent: blocks that wait for their sinks to open

	unfinished int // stripes, also those that are kept in a sink
}

func newPool(budget int, toSpare bool) pool {
	p := pool{budget: defaultMemory}
	if toSpare {
		p.spare = lossReserve
	}
	p.limit(budget)
	return p
}

// limit sets the budget, with no reserve. Zero leaves both.
func (p *pool) limit(budget int) {
	if budget > 0 {
		p.budget, p.spare = budget, 0
	}
}

// useReserve says whether a sender is making stripes wait, by interleaving them or repairing them together.
func (p *pool) useReserve(on bool) {
	p.reserve = 0
	if on {
		p.reserve = p.spare
	}
}

// warm touches a few buffers of the usual size, so that a transfer's first stripes wait for no page faults.
// A whole room of receivers would otherwise be slow to answer just when the sender is finding its rate.
func (p *pool) warm() {
	for len(p.free) < warmBuffers {
		buf := make([]byte, usualChunk)
		for at := 0; at < len(buf); at += 4096 {
			buf[at] = 1
		}
		p.free = append(p.free, buf)
	}
}

// room is how much more can be taken in.
func (p *pool) room() int {
	return max(p.budget+min(p.open, p.reserve)-p.lent, 0)
}

// roomToReport is the room to tell the sender of. Some is kept back for what is already on its way.
// With the disk idle there is always some, since only more data can free what is lent.
func (p *pool) roomToReport(diskIdle bool) int {
	if diskIdle {
		return max(p.room()-p.budget/8, p.budget/8)
	}
	return max(p.room()-p.budget/8, 0)
}

// exhausted reports whether a buffer must come back from the disk before one of that size can be lent.
func (p *pool) exhausted(size int) bool {
	return size > p.room() && p.lent-p.open > size
}

// forStripes is how much unfinished stripes may hold.
func (p *pool) forStripes() int {
	return p.reserve + p.budget/4*3
}

func (p *pool) nearlyFullOfStripes() bool {
	return p.open > p.forStripes()/4*3
}

// forStripe returns a buffer for an unfinished stripe, or nil if that must be kept on disk.
func (p *pool) forStripe(size int) []byte {
	if p.open+size > p.forStripes() {
		return nil
	}
	p.open += size
	return p.lend(size)
}

// closeStripe says that a buffer from forStripe no longer holds an unfinished stripe.
func (p *pool) closeStripe(buf []byte) {
	p.open -= len(buf)
}

// takeEarly reports whether that much more may wait for a sink. It must all find room as stripes afterwards.
func (p *pool) takeEarly(size int) bool {
	if p.early+size > p.budget/4*3 {
		return false
	}
	p.early += size
	return true
}

// forWrites returns a buffer for data on its way to the disk, or nil if the disk is too far behind.
func (p *pool) forWrites(size int) []byte {
	if p.exhausted(size) {
		return nil
	}
	return p.lend(size)
}

func (p *pool) lend(size int) []byte {
	p.lent += size
	// The buffer that was freed last is the likeliest to be in the processor's cache.
	for n := len(p.free); n > 0; n-- {
		buf := p.free[n-1]
		p.free[n-1], p.free = nil, p.free[:n-1]
		if len(buf) == size {
			return buf
		}
	}
	return make([]byte, size)
}

func (p *pool) release(buf []byte) {
	p.lent -= len(buf)
	p.free = append(p.free, buf)
}

// countStripes notes that so many more stripes are unfinished, or fewer.
func (p *pool) countStripes(n int) {
	p.unfinished += n
}

func (p *pool) tooManyStripes() bool {
	return p.unfinished >= maxUnfinished
}

// spares keeps used values, so that a steady flow of blocks allocates nothing.
type spares[T stripe | Task] []*T

// take returns a used value as it was left, or else a new one.
func (s *spares[T]) take() *T {
	n := len(*s)
	if n == 0 {
		return new(T)
	}
	last := (*s)[n-1]
	*s = (*s)[:n-1]
	return last
}

func (s *spares[T]) put(used *T) {
	if len(*s) < maxSpares {
		*s = append(*s, used)
	}
}
