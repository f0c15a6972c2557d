package nakagg

import (
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// Windows double from firstWindow to maxWindow, so that the sender finds its rate quickly and then hears little.
	// maxWindow is well inside the silence after which the sender gives a pilot's seat away.
	firstWindow = 2 * time.Millisecond
	maxWindow   = 100 * time.Millisecond
	// Where a window takes in under sparseMessages, the transfer is slow, and the next may be longer still.
	// That lengthens the last repairs, so it stays within one part in sparseShare of the time that the transfer has run.
	sparseShare    = 8
	sparseMessages = 24
	sparseWindow   = 400 * time.Millisecond
	// After a pause this long, the windows start short again.
	pause = time.Second
	// windowMessages end a window early: a crowd has something to say.
	windowMessages = 96
	// usualBlock stands in for the block size, which only a ticket would tell.
	usualBlock = 1408
	maxWatched = 1024
)

// cadence decides when a concentrator's window ends.
type cadence struct {
	began          time.Time // after the last pause
	opened, closed time.Time
	length         time.Duration
	taken          int
	sparse         bool // the last window took in little, and nothing that was pressing
	awaited        bool // the sender is waiting for what the window holds, or soon will be
	chained        bool // it holds what has already waited in a concentrator below
	pilots         map[receiptKey]pilotCount
}

// pilotCount is how many blocks a pilot had received.
type pilotCount struct {
	latest uint32
	told   uint32 // when the last window ended
}

// take counts a message. A steady window is always the longest, for senders that have no rate to find.
func (c *cadence) take(now time.Time, steady bool) {
	c.taken++
	if c.taken > 1 {
		return
	}
	longest := maxWindow
	if c.sparse {
		longest = min(max(now.Sub(c.began)/sparseShare, maxWindow), sparseWindow)
	}
	c.opened, c.length = now, min(2*c.length, longest)
	if now.Sub(c.closed) > pause {
		c.length, c.began = firstWindow, now
	}
	if steady {
		c.length = maxWindow
	}
}

// watch reads the sender's state off a pilot's reports. Two with the same count mean that it stands still,
// and it will stand still once it has filled the room that it was last told of.
func (c *cadence) watch(r *wire.Report) {
	// The sender cannot take what it has sent off a request that names no poll, so each moment's wait is sent twice.
	if !r.Polled && len(r.Runs) > 0 {
		c.awaited = true
	}
	if !r.Called {
		return
	}
	if c.pilots == nil || len(c.pilots) >= maxWatched {
		c.pilots = map[receiptKey]pilotCount{}
	}
	key := receiptKey{r.Ticket, r.Receiver}
	count, known := c.pilots[key]
	if !known {
		count.told = r.Packets
	}
	if untold := int64(int32(r.Packets - count.told)); untold > 0 {
		c.awaited = c.awaited || r.Packets == count.latest || untold*usualBlock > int64(r.Room)/2
	}
	count.latest = r.Packets
	c.pilots[key] = count
}

// due returns when the window ends, if one is open.
func (c *cadence) due() (at time.Time, open bool) {
	if c.awaited || c.taken >= windowMessages {
		return c.opened.Add(firstWindow), true
	}
	return c.opened.Add(c.length), c.taken > 0
}

func (c *cadence) close(now time.Time) {
	for key, count := range c.pilots {
		c.pilots[key] = pilotCount{count.latest, count.latest}
	}
	c.sparse = c.taken < sparseMessages && !c.awaited && !c.chained
	c.closed, c.taken, c.awaited, c.chained = now, 0, false, false
}
