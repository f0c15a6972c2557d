package sender

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/pace"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// maxListed is how many pushes the list reaches back.
	maxListed = 4096
	// Pages go once a beat, which is longer on a link of which one page a second would take over busyShare.
	leastBeat, longestBeat = time.Second, 8 * time.Second
	// firstBeat lets the first ticket go ahead.
	firstBeat = 100 * time.Millisecond
	// Old entries are repeated in busyShare of the rate for busyFor after a push has ended, and then in idleShare.
	busyShare, idleShare = 0.01, 0.0025
	busyFor              = time.Minute
	maxOldPages          = 32
	// closingCopies of the news go when the sender stops.
	closingCopies = 3
)

// SentLog is the numbered list of one-way pushes, which is repeated so that sites learn what they have missed.
// A push that ends is in the next two beats, and from then on in a rotation through all.
type SentLog struct {
	runs   []*sentRun // those of earlier processes, and then its own; none until the first push
	stays  bool       // the sender does not end with its pushes
	closed bool
	// Changes counts those to what Pages returns.
	Changes int

	news, lastNews blockmap.Set // places in its own run
	newsAt, beatAt time.Time
	turnRun        wire.RunID // with turnPlace, where the rotation is
	turnPlace      uint32

	group   netip.Addr
	ceiling float64
}

type sentRun struct {
	id      wire.RunID
	oldest  uint32
	entries []wire.SentEntry
}

// end is the place after the newest.
func (r *sentRun) end() uint32 {
	return r.oldest + uint32(len(r.entries))
}

// page returns the entries from a place on, as many as fit.
func (r *sentRun) page(first uint32) *wire.SentList {
	first = min(max(first, r.oldest), r.end())
	m, room := &wire.SentList{Run: r.id, Oldest: r.oldest, Newest: r.end() - 1, First: first}, wire.MaxSentBytes
	for _, e := range r.entries[first-r.oldest:] {
		room -= e.Bytes()
		if room < 0 {
			break
		}
		m.Entries = append(m.Entries, e)
	}
	return m
}

// Keep is for a sender that runs until it is stopped. The list is repeated from now on, and so is what Pages gave in an
// earlier process. The caller sends again what was open then. Numbering starts afresh, since the last pushes of that
// process may not have been stored.
func (l *SentLog) Keep(now time.Time, earlier []*wire.SentList) {
	var runs []*sentRun
	for _, m := range earlier {
		if slices.ContainsFunc(l.runs, func(r *sentRun) bool { return r.id == m.Run }) {
			continue // the watcher of another folder has brought it
		}
		if len(runs) == 0 || runs[len(runs)-1].id != m.Run {
			runs = append(runs, &sentRun{id: m.Run, oldest: m.First})
		}
		if r := runs[len(runs)-1]; r.end() == m.First {
			for _, e := range m.Entries {
				e.Open, e.Withdrawn = false, e.Withdrawn || e.Open
				r.entries = append(r.entries, e)
			}
		}
	}
	l.own(now, wire.Serial{})
	l.runs, l.stays, l.newsAt = append(runs, l.runs...), true, now
	l.trim()
}

// Pages returns the whole list.
func (l *SentLog) Pages() (pages []*wire.SentList) {
	for _, r := range l.runs {
		for first := r.oldest; first < r.end(); first += uint32(len(pages[len(pages)-1].Entries)) {
			pages = append(pages, r.page(first))
		}
	}
	return pages
}

// own returns this process's run, which it may have to begin.
func (l *SentLog) own(now time.Time, salt wire.Serial) *sentRun {
	if len(l.runs) == 0 {
		sum := sha256.Sum256(fmt.Append(salt[:], now.UnixNano()))
		l.runs = []*sentRun{{id: wire.RunID(binary.BigEndian.Uint64(sum[:])), oldest: 1}}
		l.beatAt = now.Add(firstBeat)
	}
	return l.runs[len(l.runs)-1]
}

// add gives a one-way push its place. A carousel has none, since what is missed of it comes again.
func (l *SentLog) add(now time.Time, t *wire.Ticket) {
	r := l.own(now, t.Serial)
	t.Sending.Run = r.id
	if t.Carousel {
		l.stays = true
		return
	}
	t.Sending.Place = r.end()
	r.entries = append(r.entries, wire.EntryOf(t))
	l.Changes++
	l.trim()
}

// trim drops the oldest entries, but none that is open.
func (l *SentLog) trim() {
	excess := -maxListed
	for _, r := range l.runs {
		excess += len(r.entries)
	}
	for i, r := range l.runs {
		for ; excess > 0 && len(r.entries) > 0 && !r.entries[0].Open; excess-- {
			r.oldest, r.entries = r.oldest+1, r.entries[1:]
		}
		if len(r.entries) > 0 || i == len(l.runs)-1 {
			l.runs = l.runs[i:]
			return
		}
	}
}

// end notes that no more of a push will be sent.
func (l *SentLog) end(now time.Time, t *wire.Ticket, withdrawn bool) {
	place := t.Sending.Place
	if place == 0 {
		return
	}
	r, ended := l.own(now, t.Serial), wire.EntryOf(t)
	ended.Open, ended.Withdrawn = false, withdrawn
	l.Changes++
	r.entries[place-r.oldest] = ended
	l.news.Add(blockmap.One(uint64(place)))
	l.newsAt = now
}

func (l *SentLog) rate() float64 {
	return cmp.Or(l.ceiling, pace.BlindRate)
}

func (l *SentLog) gap() time.Duration {
	return min(max(time.Duration(wire.MaxControl/busyShare/l.rate()*float64(time.Second)), leastBeat), longestBeat)
}

// beat has the pages sent that are due, and returns when to call it again.
func (l *SentLog) beat(now time.Time, f *format) time.Time {
	switch {
	case len(l.runs) == 0 || l.closed:
		return now.Add(loop.Never)
	case now.Before(l.beatAt):
		return l.beatAt
	}
	share := idleShare
	if now.Sub(l.newsAt) < busyFor {
		share = busyShare
	}
	count := min(max(int(share*l.rate()*l.gap().Seconds())/wire.MaxControl, 1), maxOldPages)
	pages := l.finish(slices.Concat(l.newPages(), l.oldPages(count)))
	for _, lane := range f.group {
		if lane.standsBy == nil {
			lane.broadcaster.Say(pages)
		}
	}
	l.beatAt = now.Add(l.gap())
	return l.beatAt
}

// close sends the last news at once. With done, the sender has ended all its pushes as planned.
func (l *SentLog) close(f *format, out *outbox, done bool) {
	if len(l.runs) == 0 {
		return
	}
	pages := l.newPages()
	if own := l.runs[len(l.runs)-1]; len(pages) == 0 {
		pages = append(pages, own.page(own.end()))
	}
	for _, page := range pages {
		page.Last = done && !l.stays
	}
	messages := slices.Repeat(l.finish(pages), closingCopies)
	for _, lane := range f.group {
		lane.broadcaster.Say(nil)
		for i := 0; i < len(messages) && lane.standsBy == nil; i++ {
			out.send(f, messages[i], lane.to)
		}
	}
	l.closed = true
}

// newPages have the pushes that have ended since the beat before last.
func (l *SentLog) newPages() (pages []*wire.SentList) {
	own, due := l.runs[len(l.runs)-1], l.lastNews
	for _, run := range l.news.Ranges() {
		due.Add(run)
	}
	l.news, l.lastNews = blockmap.Set{}, l.news
	for run, ok := due.Next(0); ok; {
		page := own.page(uint32(run.First))
		pages = append(pages, page)
		run, ok = due.Next(uint64(page.First) + uint64(max(len(page.Entries), 1)))
	}
	return pages
}

// oldPages go on with the rotation, up to the end of the list.
func (l *SentLog) oldPages(count int) (pages []*wire.SentList) {
	at := slices.IndexFunc(l.runs, func(r *sentRun) bool { return r.id == l.turnRun })
	if at < 0 {
		at, l.turnPlace = 0, 0
	}
	for len(pages) < count && at < len(l.runs) {
		page := l.runs[at].page(l.turnPlace)
		pages, l.turnPlace = append(pages, page), page.First+uint32(len(page.Entries))
		if l.turnPlace == l.runs[at].end() {
			at, l.turnPlace = at+1, 0
		}
	}
	l.turnRun = l.runs[at%len(l.runs)].id
	return pages
}

func (l *SentLog) finish(pages []*wire.SentList) (messages []wire.Message) {
	for _, page := range pages {
		page.Gap, page.Group = l.gap(), l.group
		messages = append(messages, page)
	}
	return messages
}
