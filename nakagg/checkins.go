package nakagg

import (
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// checkInWindow is within the time for which a sender waits for receivers that it has not yet heard.
	checkInWindow = 200 * time.Millisecond
	maxCheckIns   = 1 << 14
)

// checkIns keeps the presences that a concentrator passes on. Receivers repeat them, so none is acked.
type checkIns struct {
	items []wire.Relayed
	due   time.Time
}

// take keeps an item if it is a presence.
func (c *checkIns) take(now time.Time, item wire.Relayed) {
	if _, isPresence := item.Message.(*wire.Presence); !isPresence || len(c.items) == maxCheckIns {
		return
	}
	if len(c.items) == 0 {
		c.due = now.Add(checkInWindow)
	}
	c.items = append(c.items, item)
}

// collect returns what is due upstream, and when more will be.
func (c *checkIns) collect(now time.Time) (items []wire.Relayed, due time.Time) {
	if len(c.items) > 0 && now.Before(c.due) {
		return nil, c.due
	}
	items, c.items = c.items, nil
	return items, now.Add(loop.Never)
}
