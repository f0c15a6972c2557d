package client

import (
	"fmt"
	"time"

	"github.com/coherentcast/cfdp/internal/udp"
)

// firstFilterGap doubles up to idleSilence: whoever sets a link up is watching at first.
const firstFilterGap = time.Second

// filterWatch notices when the system's reverse-path filter drops packets while we hear none.
type filterWatch struct {
	drops  uint64
	since  time.Time
	gap    time.Duration
	due    time.Time
	warned bool // in this silence
}

func newFilterWatch(now time.Time) filterWatch {
	return filterWatch{drops: udp.PathFilterDrops(), since: now, gap: firstFilterGap, due: now.Add(firstFilterGap)}
}

// check returns a warning once in each silence.
func (w *filterWatch) check(now, heardAt time.Time, stacks []stack) error {
	if now.Before(w.due) {
		return nil
	}
	before, heard := w.drops, heardAt.After(w.since)
	w.gap = min(2*w.gap, idleSilence)
	w.drops, w.since, w.due = udp.PathFilterDrops(), now, now.Add(w.gap)
	w.warned = w.warned && !heard
	if heard || w.warned || w.drops <= before {
		return nil
	}
	advice := filterAdvice(stacks)
	if advice == "" {
		return nil
	}
	w.warned = true
	return fmt.Errorf("nothing is heard, and rp_filter has dropped %d packets that may be the sender's; %s",
		w.drops-before, advice)
}

// filterAdvice is empty unless the filter is on where we listen.
func filterAdvice(stacks []stack) string {
	for _, s := range stacks {
		if s.network.Data.Addr().Is4() {
			return udp.PathFilterAdvice(s.network.Interfaces)
		}
	}
	return ""
}
