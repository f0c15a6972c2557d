package server

import (
	"time"

	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
)

// maxMaps bounds how many maps of wanted blocks one look reads from the database.
const maxMaps = 32

// mapSource is what a transfer's map is read with, once the lock is released.
type mapSource struct {
	id     int64
	layout wire.Layout
}

func (e *engine) live(now time.Time) (live control.Live, sources []mapSource) {
	e.register.watch(now)
	live = control.Live{At: now, Machines: e.machines(now), Transfers: []control.LiveTransfer{}}
	type tally struct{ machines, shares, partial float64 }
	tallies := map[uint32]tally{}
	for _, m := range live.Machines {
		t := tallies[m.Ticket]
		if m.State != control.MachineDone {
			t.partial += m.Share
		}
		if m.State != control.MachineFailed {
			t.machines, t.shares = t.machines+1, t.shares+m.Share
		}
		tallies[m.Ticket] = t
	}
	for _, j := range e.jobs {
		status, layout, tally := j.status(now), j.file.Ticket().Layout, tallies[j.file.Ticket().Number]
		t := control.LiveTransfer{Progress: status.progress(), Pushed: status.Pushed, Started: status.Started, Active: status.Active, Wanted: []int{}}
		if j.push != nil {
			t.Job = j.push.queueID
		}
		if status.Size < 0 {
			layout.Size = status.Passed
		}
		t.Share = min(float64(status.Passed)/float64(max(layout.Size, 1)), 1)
		if tally.machines > 0 {
			t.Share = tally.shares / tally.machines
		}
		headers := float64(udp.Overhead(j.format.lanes[0].to.Address.Addr())) / float64(layout.BlockSize)
		t.Unicast = int64((float64(status.Delivered) + tally.partial) * float64(layout.Size) * (1 + headers))
		live.Transfers, sources = append(live.Transfers, t), append(sources, mapSource{j.id, layout})
		live.Unlisted = max(live.Unlisted, len(j.peers)-maxMachines)
	}
	return live, sources
}

func (s queueSender) Live() control.Live {
	s.mu.Lock()
	live, sources := s.engine.live(time.Now())
	s.mu.Unlock()
	s.wake.Ring()
	sortMachines(live.Machines)
	for i, read := 0, 0; i < len(sources) && read < maxMaps; i++ {
		if t := &live.Transfers[i]; t.Started {
			// The merge meets the same failure, and reports it.
			t.Wanted, _ = nakagg.WantedMap(s.db, sources[i].id, sources[i].layout, control.WantedCells)
			read++
		}
	}
	return live
}

func (s queueSender) Totals() control.Totals {
	s.mu.Lock()
	defer s.mu.Unlock()
	totals, now := s.engine.totals, time.Now()
	totals.Rejected, totals.Open = int64(s.engine.rejected), len(s.engine.jobs)
	for _, j := range s.engine.jobs {
		status := j.status(now)
		totals.Sent += status.Sent
		totals.SentRepair += status.SentRepair
		totals.Receiving += status.Receiving
	}
	return totals
}

func (e *engine) countOutcome(outcome Outcome) {
	switch outcome {
	case Delivered:
		e.totals.Delivered++
	case Skipped:
		e.totals.Skipped++
	case Failed:
		e.totals.Failed++
	}
}
