package sender

import (
	"fmt"
	"math"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file keeps a stream's backlog: the bytes that were sent, and that somebody may still ask for.

const (
	// releaseEvery is how often a stream learns how much it may forget.
	releaseEvery = 20 * time.Millisecond
	// streamPatience is how long a stream waits for a receiver that has fallen silent, once its backlog is full.
	streamPatience = time.Minute
)

// hasDroppedNeeded reports whether the transfer is a stream that no longer has what a receiver needs.
func (t *transfer) hasDroppedNeeded(m *wire.Report) bool {
	if t.ticket().Kind != wire.Stream || m.Receiver == 0 {
		return false
	}
	first, _, _ := t.file.Grow()
	p := t.peers.find(m.Receiver)
	return m.Floor < first && (p == nil || p.floor < first) // a report may have been overtaken
}

// releaseBacklog lets a stream forget what every receiver has, and returns when to look again.
func (t *transfer) releaseBacklog(now time.Time) (time.Time, error) {
	if !t.ticket().Open {
		return now.Add(loop.Never), nil
	}
	if now.Before(t.releaseAt) {
		return t.releaseAt, nil
	}
	t.releaseAt = now.Add(releaseEvery + time.Duration(len(t.peers.byID))*10*time.Microsecond)
	floor, present := uint32(math.MaxUint32), 0
	for _, p := range t.peers.byID {
		if p.outcome == Silent && now.Sub(p.heard) < streamPatience {
			floor, present = min(floor, p.floor), present+1
		}
	}
	switch {
	case t.ticket().OneWay:
		t.file.Release(t.routes.floor())
	case t.push.held(now), t.peers.takers() < max(t.push.options.Expect, len(t.push.options.To), 1):
		t.file.Release(0) // those who are awaited must be able to start at the start
	case present > 0:
		t.file.Release(floor)
	default:
		return t.releaseAt, fmt.Errorf("%w: every receiver of the stream has failed or gone", ErrIncomplete)
	}
	return t.releaseAt, nil
}
