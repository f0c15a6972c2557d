package server

import (
	"encoding/binary"
	"iter"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/ticket"
)

// job is one ticket: its file, its transfer on each lane, and the receivers that were heard.
type job struct {
	id          int64
	format      *format
	file        *ticket.File
	began       time.Time
	askedAt     time.Time
	beaconAt    time.Time
	releaseAt   time.Time
	routes      []*route
	closed      broadcast.Stats // of routes that are gone
	sealed      bool            // the ticket was, at the last review
	unconfirmed error           // why a second reading of the file failed
	push        *push           // nil for a file that is pulled

	peers      map[wire.ReceiverID]*peer // by identity, or by process where that has given none
	processes  map[wire.ReceiverID]*peer // those that have given one
	joinedAt   time.Time                 // when a process was last heard for the first time
	pendingAt  time.Time                 // when a peer that has not ended was last heard
	counts     map[Outcome]int           // of peers; Silent counts those that have not ended
	roll       *roll
	text       int  // its share of roll.text
	overflowed bool // some peers were forgotten, or never remembered
}

// route is a job's transfer on one lane.
type route struct {
	lane     *lane
	transfer *broadcast.Transfer
	answered bool
}

func transferID(file *ticket.File) int64 {
	return int64(binary.BigEndian.Uint64(file.Ticket().Serial[:]) >> 1)
}

func newJob(now time.Time, f *format, file *ticket.File, roll *roll) *job {
	j := &job{
		id: transferID(file), format: f, file: file, sealed: file.Ticket().Sealed, began: now, askedAt: now,
		peers: map[wire.ReceiverID]*peer{}, processes: map[wire.ReceiverID]*peer{}, counts: map[Outcome]int{}, roll: roll,
	}
	roll.jobs = append(roll.jobs, j)
	return j
}

func (j *job) addRoute(now time.Time, l *lane, options broadcast.Options) *route {
	options.ID = j.id
	r := &route{lane: l, transfer: l.caster.Add(now, j.file, options)}
	j.routes = append(j.routes, r)
	return r
}

func (j *job) routeOn(l *lane) *route {
	if at := slices.IndexFunc(j.routes, func(r *route) bool { return r.lane == l }); at >= 0 {
		return j.routes[at]
	}
	return nil
}

func (j *job) report(now time.Time, from origin, m *wire.Report) {
	if m.Receiver != 0 {
		p, _ := j.peer(now, m.Receiver, from.address.Addr())
		if p.outcome == Delivered && p.ended == m.Receiver {
			return // overtaken by its receipt
		}
		j.hear(now, p)
		// A floor falls only when a chunk has proved wrong. Until it stays down, the report may just have been overtaken.
		if m.Floor >= p.floor || now.Sub(p.floorAt) > overtakenWithin {
			p.floorAt, p.floor, p.waiting = now, m.Floor, false
			p.share = max(p.share, wire.FractionOf(float64(m.Held)/float64(max(j.file.Ticket().Layout.Stripes(), 1))))
		}
	}
	r := j.routeOn(from.lane)
	if r == nil {
		r = j.addRoute(now, from.lane, broadcast.Options{})
	}
	r.answered = true
	r.transfer.Report(now, from.arrival, m)
}

func (j *job) status(now time.Time) Status {
	t := j.file.Ticket()
	s := Status{
		Ticket: t.Number, Name: t.Name, Size: t.Layout.Size,
		Sent: j.closed.Octets, SentRepair: j.closed.RepairOctets,
		Receiving: j.counts[Silent], Delivered: j.counts[Delivered], Failed: j.counts[Failed],
	}
	if t.Open {
		s.Size = -1
	}
	s.Pushed = j.push != nil
	if s.Pushed {
		s.Priority = j.push.options.Priority
	}
	for _, r := range j.routes {
		stats := r.transfer.Stats()
		if !stats.Started.IsZero() {
			s.Started, s.Elapsed = true, max(s.Elapsed, now.Sub(stats.Started))
		}
		s.Passed = max(s.Passed, stats.Passed)
		s.Sent += stats.Octets
		s.SentRepair += stats.RepairOctets
		_, quiet := r.transfer.QuietSince()
		s.Active = s.Active || !quiet && stats.Octets > 0
	}
	return s
}

// liveRoutes yields the routes that count. Once any lane has answered, those that have not are taken to be empty.
func (j *job) liveRoutes() iter.Seq[*route] {
	answered := slices.ContainsFunc(j.routes, func(r *route) bool { return r.answered })
	return func(yield func(*route) bool) {
		for _, r := range j.routes {
			if (r.answered || !answered) && !yield(r) {
				return
			}
		}
	}
}

// quietSince returns when the job last had anything to do, unless it still has.
func (j *job) quietSince() (since time.Time, quiet bool) {
	since = j.askedAt
	for r := range j.liveRoutes() {
		at, quiet := r.transfer.QuietSince()
		if !quiet {
			return since, false
		}
		if at.After(since) {
			since = at
		}
	}
	return since, true
}

// roundTrip is the longest to any receiver that is followed.
func (j *job) roundTrip() (longest time.Duration) {
	for r := range j.liveRoutes() {
		longest = max(longest, r.transfer.RoundTrip())
	}
	return longest
}

// passing reports whether the job has passes of its own still to make.
func (j *job) passing() bool {
	for r := range j.liveRoutes() {
		if r.transfer.Passing() {
			return true
		}
	}
	return false
}
