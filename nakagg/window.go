package nakagg

import (
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// Windows double from firstWindow to maxWindow, so that the sender finds its rate quickly and then hears little.
	// maxWindow is well inside the silence after which the sender drops a pilot.
	firstWindow = 2 * time.Millisecond
	maxWindow   = 100 * time.Millisecond
	// Where a window takes in under sparseMessages, the transfer is slow, and the next may be longer still.
	// That lengthens the last repairs, so it stays within one part in sparseShare of the transfer's time so far.
	sparseShare    = 8
	sparseMessages = 24
	sparseWindow   = 400 * time.Millisecond
	// After a pause this long, the windows start short again.
	pause = time.Second
	// windowMessages end a window early: many receivers are waiting.
	windowMessages = 96
	// usualBlock stands in for the block size, which only a ticket would tell.
	usualBlock = 1408
	maxPilots  = 1024
)

// windowTimer decides when a concentrator's window ends.
type windowTimer struct {
	began          time.Time // after the last pause
	opened, closed time.Time
	length         time.Duration
	taken          int  // messages in this window
	sparse         bool // the last window took in little, and nothing urgent
	awaited        bool // the sender is waiting for what the window holds, or soon will be
	chained        bool // it holds what has already waited in a concentrator below
	pilots         map[receiptKey]pilotCount
}

// pilotCount is how many blocks a pilot had received.
type pilotCount struct {
	latest   uint32
	reported uint32 // when the last window ended
}

// take counts a message. A steady window is always the longest, for senders that have no rate to find.
func (w *windowTimer) take(now time.Time, steady bool) {
	w.taken++
	if w.taken > 1 {
		return
	}
	longest := maxWindow
	if w.sparse {
		longest = min(max(now.Sub(w.began)/sparseShare, maxWindow), sparseWindow)
	}
	w.opened, w.length = now, min(2*w.length, longest)
	if now.Sub(w.closed) > pause {
		w.length, w.began = firstWindow, now
	}
	if steady {
		w.length = maxWindow
	}
}

// watch tells from a pilot's reports whether the sender is waiting for them. Two with the same count mean that it
// has stopped, and it will stop once it has filled the buffer space that it was last told of.
func (w *windowTimer) watch(r *wire.Report) {
	// A request that names no poll cannot be reduced by what was sent meanwhile, so any wait has data sent twice.
	if !r.Polled && len(r.Runs) > 0 {
		w.awaited = true
	}
	if !r.Called {
		return
	}
	if w.pilots == nil || len(w.pilots) >= maxPilots {
		w.pilots = map[receiptKey]pilotCount{}
	}
	key := receiptKey{r.Ticket, r.Receiver}
	count, known := w.pilots[key]
	if !known {
		count.reported = r.Packets
	}
	if unreported := int64(int32(r.Packets - count.reported)); unreported > 0 {
		w.awaited = w.awaited || r.Packets == count.latest || unreported*usualBlock > int64(r.Room)/2
	}
	count.latest = r.Packets
	w.pilots[key] = count
}

// due returns when the window ends, if one is open.
func (w *windowTimer) due() (at time.Time, open bool) {
	if w.awaited || w.taken >= windowMessages {
		return w.opened.Add(firstWindow), true
	}
	return w.opened.Add(w.length), w.taken > 0
}

func (w *windowTimer) close(now time.Time) {
	for key, count := range w.pilots {
		w.pilots[key] = pilotCount{count.latest, count.latest}
	}
	w.sparse = w.taken < sparseMessages && !w.awaited && !w.chained
	w.closed, w.taken, w.awaited, w.chained = now, 0, false, false
}
