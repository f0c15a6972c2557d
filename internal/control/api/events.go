package api

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coherentcast/cfdp/internal/control"
)

const (
	snapshotEvery = time.Second
	maxStreams    = 64
	endedShown    = 50
	streamStall   = 30 * time.Second // a client that reads nothing for this long is dropped
)

// feed shares one snapshot among all the event streams, so that more of them cost the sender nothing.
type feed struct {
	streams atomic.Int32
	ended   chan struct{}

	mu     sync.Mutex
	latest snapshot
}

// snapshot holds JSON. Its transfers are nil if the state file could not be read, and its transactions with no entity.
type snapshot struct {
	stale                         time.Time
	live, transfers, transactions []byte
}

func (a *API) snapshot() snapshot {
	f := &a.feed
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Now().Before(f.latest.stale) {
		return f.latest
	}
	live := a.sender.Live()
	live.Transfers, live.Machines = orEmpty(live.Transfers), orEmpty(live.Machines)
	for i := range live.Transfers {
		live.Transfers[i].Wanted = orEmpty(live.Transfers[i].Wanted)
	}
	f.latest = snapshot{}
	f.latest.live, _ = json.Marshal(live) // its numbers are finite
	if list, err := a.transfers(endedShown); err == nil {
		f.latest.transfers, _ = json.Marshal(list) // it came from JSON
	}
	if a.Entity() != nil {
		list := listTransactions(a.Entity().Transactions(endedShown))
		f.latest.transactions, _ = json.Marshal(list) // every code has a text
	}
	f.latest.stale = time.Now().Add(snapshotEvery)
	return f.latest
}

func orEmpty[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

// EndStreams has each event stream tell how things ended, and close. It is called once.
func (a *API) EndStreams() {
	a.feed.mu.Lock()
	defer a.feed.mu.Unlock()
	a.feed.latest.stale = time.Time{}
	close(a.feed.ended)
}

// appendChanged adds an event unless it has no data, or the client has been sent the same.
func appendChanged(events []byte, name string, data []byte, shown *[]byte) []byte {
	if data == nil || bytes.Equal(data, *shown) {
		return events
	}
	*shown = data
	return fmt.Appendf(events, "event: %s\ndata: %s\n\n", name, data)
}

func (a *API) getEvents(w http.ResponseWriter, r *http.Request) {
	defer a.feed.streams.Add(-1)
	if a.feed.streams.Add(1) > maxStreams {
		fail(w, control.Refuse(http.StatusTooManyRequests,
			"%d event streams are open, which is the most; close a page", maxStreams))
		return
	}
	w.Header().Set("Content-Type", "text/event-stream")
	if r.Method == http.MethodHead {
		return
	}
	stream := http.NewResponseController(w)
	var shown snapshot
	for last := false; ; {
		now := a.snapshot()
		_ = stream.SetWriteDeadline(time.Now().Add(streamStall)) // every real connection has one
		events := fmt.Appendf(nil, "event: live\ndata: %s\n\n", now.live)
		events = appendChanged(events, "transfers", now.transfers, &shown.transfers)
		events = appendChanged(events, "ccsds", now.transactions, &shown.transactions)
		if _, err := w.Write(events); err != nil || stream.Flush() != nil || last {
			return
		}
		select {
		case <-r.Context().Done():
			return
		case <-a.feed.ended:
			last = true
		case <-time.After(time.Until(now.stale)):
		}
	}
}
