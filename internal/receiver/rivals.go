package receiver

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file warns where a search finds more than one server with a name. Whichever answers first is used.

const (
	// rivalWait is how long the others are given to answer. The transfer does not wait for it, but the exit does.
	rivalWait = 150 * time.Millisecond
	// busyRivalWait is for one that says that it is working on its answer.
	busyRivalWait = 3 * time.Second
	maxRivals     = 8
)

// rivals is what a search has heard besides the answer that it took.
type rivals struct {
	chosen     wire.Ticket
	server     netip.AddrPort // invalid until one has answered
	chosenAt   time.Time
	open       bool // other answers are being waited for
	askedAgain bool
	busy       []netip.AddrPort
	heard      []netip.AddrPort
}

func (v *rivals) choose(now time.Time, from netip.AddrPort, m *wire.Ticket, alone bool) {
	v.chosen, v.server, v.chosenAt, v.open, v.askedAgain = *m, from, now, !alone, false
}

func (v *rivals) noteBusy(from netip.AddrPort) {
	if len(v.busy) < maxRivals && !slices.Contains(v.busy, from) && !slices.Contains(v.heard, from) {
		v.busy = append(v.busy, from)
	}
}

// compareAnswer warns of an answer from another server, unless that is known to have the same content.
func (a *asker) compareAnswer(from netip.AddrPort, m *wire.Ticket) {
	v := &a.query.rivals
	v.busy = slices.DeleteFunc(v.busy, func(busy netip.AddrPort) bool { return busy == from })
	if slices.Contains(v.heard, from) || len(v.heard) == maxRivals {
		return
	}
	v.heard = append(v.heard, from)
	first := &v.chosen
	if !v.server.IsValid() || a.query.OneServer || m.Serial == first.Serial {
		return
	}
	bothFiles := m.Kind == wire.File && first.Kind == wire.File
	comparable := bothFiles && m.Sealed && first.Sealed && m.Layout == first.Layout
	relation := "files that may differ"
	switch {
	case comparable && m.Root == first.Root:
		return
	case comparable, m.Layout.Size != first.Layout.Size:
		relation = "different files"
	}
	used := v.server
	if len(a.query.open) > 0 {
		used = from // the first has gone, and this answers the search for its file
	}
	a.local.config.Host.Warn(fmt.Errorf(
		"the servers at %v and %v offer %s as %s; that of %v is taken, so choose with --server",
		v.server, from, relation, m.Name, used))
}

// awaitsRivals reports whether a search that has its ticket still waits for other servers' answers.
func (a *asker) awaitsRivals() bool {
	return a.query != nil && a.query.rivals.open && len(a.query.open) == 0
}

// tickRivals asks once more, in case the first request was lost on its way to another server.
// Not where there is a concentrator, since that site's return path is too narrow.
func (a *asker) tickRivals(now time.Time) time.Time {
	q := a.query
	v := &q.rivals
	askAt, end := v.chosenAt.Add(rivalWait/2), v.chosenAt.Add(rivalWait)
	if len(v.busy) > 0 {
		end = v.chosenAt.Add(busyRivalWait)
	}
	v.open = v.open && now.Before(end)
	switch {
	case !v.open:
		return now.Add(loop.Never)
	case now.Before(askAt):
		return askAt
	case !v.askedAgain && !a.local.config.Relay.IsValid():
		v.askedAgain = true
		a.local.send(&wire.Request{Nonce: q.search.nonce, Name: q.Name}, netip.AddrPort{})
	}
	return end
}
