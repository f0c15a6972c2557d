package ticket

import (
	"slices"
	"sync"
)

// This file reads away from the engine whatever is not in memory, so that a slow disk stops only its own transfers.

const (
	// maxFetchBytes bounds the chunks that are read ahead for one file.
	maxFetchBytes = 6 << 20
	// slowReads is for how many chunks reading ahead goes on after one that was not in memory.
	slowReads = 256
)

// Background is how a File has the disk waited for by somebody else.
type Background struct {
	Go   func(work func()) // runs work beside the caller
	Wake func()            // is called from that work, once a stripe that was not Ready is
}

// caching is Content that knows what can be read without waiting. It can be read by two goroutines at once.
type caching interface {
	Cached(offset int64, length int) bool
}

var chunkBuffers sync.Pool // of *[]byte

// fetch is one chunk that is read in the background.
type fetch struct {
	stripe uint32
	offset int64
	length int

	wantedAt             int  // the fetcher's clock
	awaited, begun, done bool // awaited is by one who can send nothing else of the kind

	buf     *[]byte
	holeEnd int64
	err     error
}

// fetcher reads one file's chunks, one at a time, and keeps them until they are taken.
type fetcher struct {
	background Background
	reader     *reader

	// These are the engine's alone.
	clock    int    // counts the chunks that were found ready
	slowTill int    // by that clock
	taken    *fetch // the last, since one visit may read its stripe twice

	mu              sync.Mutex
	fetches         []*fetch // in the order in which they were asked for
	running, closed bool
}

// ReadInBackground lets Ready be false. Without it, Read waits for the disk.
func (f *File) ReadInBackground(b Background) {
	f.fetcher.background, f.fetcher.reader = b, &f.reader
}

// Ready reports whether a stripe can be read without waiting. If not, it is fetched.
func (f *File) Ready(stripe uint32) bool {
	q := &f.fetcher
	if q.background.Go == nil {
		return true
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	x := q.find(stripe)
	if x == nil {
		layout := &f.ticket.Layout
		content, ok := f.content.(caching)
		if q.hasTaken(stripe) || ok && content.Cached(layout.Offset(stripe), layout.ChunkLen(stripe)) {
			q.clock++
			return true
		}
		q.slowTill = q.clock + slowReads
		x = f.startFetch(stripe, true)
	}
	if x == nil {
		return false // others wait for all that there is room for, and Wake is called for them
	}
	x.wantedAt, x.awaited = q.clock, true
	if x.done {
		q.clock++
	}
	return x.done
}

// Slow reports whether the disk has been waited for lately, so that it is worth calling Expect.
func (f *File) Slow() bool {
	q := &f.fetcher
	_, knows := f.content.(caching)
	return q.clock < q.slowTill || !knows && q.background.Go != nil
}

// Expect says that a stripe will soon be read. It is fetched if there is room.
func (f *File) Expect(stripe uint32) {
	q := &f.fetcher
	if q.background.Go == nil || f.IsZeros(stripe) || q.hasTaken(stripe) {
		return
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if x := q.find(stripe); x != nil {
		x.wantedAt = q.clock
	} else {
		f.startFetch(stripe, false)
	}
}

// Awaiting reports whether a stripe that was not Ready has yet to come.
func (f *File) Awaiting() bool {
	q := &f.fetcher
	q.mu.Lock()
	defer q.mu.Unlock()
	return slices.ContainsFunc(q.fetches, func(x *fetch) bool { return x.awaited && !x.done })
}

// startFetch returns nil if there is no room. The caller holds the fetcher's lock.
func (f *File) startFetch(stripe uint32, awaited bool) *fetch {
	q, layout := &f.fetcher, &f.ticket.Layout
	if !q.makeRoom(max(maxFetchBytes/layout.ChunkSize(), 4), awaited) {
		return nil
	}
	x := &fetch{stripe: stripe, offset: layout.Offset(stripe), length: layout.ChunkLen(stripe), wantedAt: q.clock}
	q.fetches = append(q.fetches, x)
	if !q.running {
		q.running = true
		q.background.Go(q.run)
	}
	return x
}

// makeRoom drops, if need be, the fetch that was wanted longest ago. For one that is merely expected, that must be
// so long ago that its lane has gone elsewhere.
func (q *fetcher) makeRoom(most int, awaited bool) bool {
	if len(q.fetches) < most {
		return true
	}
	var oldest *fetch
	for _, x := range q.fetches {
		if (x.done || !x.begun && !x.awaited) && (oldest == nil || x.wantedAt <= oldest.wantedAt) {
			oldest = x
		}
	}
	if oldest == nil || !awaited && q.clock-oldest.wantedAt < 2*most {
		return false
	}
	q.remove(oldest)
	oldest.release()
	return true
}

func (q *fetcher) find(stripe uint32) *fetch {
	for _, x := range q.fetches {
		if x.stripe == stripe {
			return x
		}
	}
	return nil
}

func (q *fetcher) remove(x *fetch) {
	q.fetches = slices.DeleteFunc(q.fetches, func(other *fetch) bool { return other == x })
}

func (q *fetcher) hasTaken(stripe uint32) bool {
	return q.taken != nil && q.taken.stripe == stripe
}

// take returns a stripe that has been fetched, or nil. It holds until the next call.
func (q *fetcher) take(stripe uint32) *fetch {
	q.mu.Lock()
	defer q.mu.Unlock()
	if x := q.find(stripe); x != nil && x.done {
		q.remove(x)
		q.taken.release()
		q.taken = x
	}
	if !q.hasTaken(stripe) {
		return nil
	}
	return q.taken
}

// forget drops all that was read so far, and what is being read.
func (q *fetcher) forget() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.fetches, q.taken = nil, nil
}

// run reads until nothing is left to fetch.
func (q *fetcher) run() {
	for x := q.next(); x != nil; x = q.next() {
		x.buf, _ = chunkBuffers.Get().(*[]byte)
		if x.buf == nil || cap(*x.buf) < x.length {
			x.buf = new(make([]byte, x.length))
		}
		*x.buf = (*x.buf)[:x.length]
		x.holeEnd, x.err = q.reader.read(*x.buf, x.offset, true)
		q.mu.Lock()
		x.done = true
		awaited := x.awaited
		q.mu.Unlock()
		if awaited {
			q.background.Wake()
		}
	}
}

// next returns the fetch to begin: one that is awaited, or else the first. After nil, run must end.
func (q *fetcher) next() (first *fetch) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, x := range q.fetches {
		if !x.begun && (first == nil || x.awaited && !first.awaited) {
			first = x
		}
	}
	if first != nil {
		first.begun = true
		return first
	}
	q.running = false
	if q.closed {
		q.reader.content.Close()
	}
	return nil
}

// close reports whether a read is under way, after which the fetcher closes the content.
func (q *fetcher) close() (reading bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.fetches, q.taken, q.closed = nil, nil, true
	return q.running
}

func (x *fetch) release() {
	if x != nil && x.buf != nil {
		chunkBuffers.Put(x.buf)
	}
}
