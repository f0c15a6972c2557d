package server

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
	"github.com/coherentcast/cfdp/ticket"
)

// job is one ticket: its file, its transfer on each lane, and the receivers that were heard.
type job struct {
	id        int64
	format    *format
	file      *ticket.File
	began     time.Time
	askedAt   time.Time
	beaconAt  time.Time
	releaseAt time.Time
	routes    []*route
	closed    broadcast.Stats // of routes that are gone
	push      *push           // nil for a file that is pulled

	peers      map[wire.ReceiverID]*peer
	counts     map[Outcome]int // of peers; Silent counts those that have not ended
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

type peer struct {
	id          wire.ReceiverID
	address     netip.Addr
	firstHeard  time.Time
	heard       time.Time
	held, floor uint32
	outcome     Outcome
	host        string
	detail      string
	text        int // octets of those two that count against the roll
}

func transferID(file *ticket.File) int64 {
	return int64(binary.BigEndian.Uint64(file.Ticket().Serial[:]) >> 1)
}

func newJob(now time.Time, f *format, file *ticket.File, roll *roll) *job {
	j := &job{
		id: transferID(file), format: f, file: file, began: now, askedAt: now,
		peers: map[wire.ReceiverID]*peer{}, counts: map[Outcome]int{}, roll: roll,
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

// peer finds or makes a receiver's entry. One for which there is no room is not counted, since it could be counted twice.
func (j *job) peer(now time.Time, id wire.ReceiverID, address netip.Addr) (p *peer, counted bool) {
	if p = j.peers[id]; p != nil {
		return p, true
	}
	p = &peer{id: id, address: address, firstHeard: now, outcome: Silent}
	if counted = j.roll.makeRoom(j); counted {
		j.peers[id] = p
		j.counts[Silent]++
		j.roll.peers++
	}
	return p, counted
}

func (j *job) report(now time.Time, from origin, m *wire.Report) {
	if m.Receiver != 0 {
		p, _ := j.peer(now, m.Receiver, from.address.Addr())
		if p.outcome == Delivered {
			return // overtaken by its receipt
		}
		// A floor falls only when a chunk has proved wrong. Until it stays down, the report may just have been overtaken.
		if m.Floor >= p.floor || now.Sub(p.heard) > overtakenWithin {
			p.heard, p.held, p.floor = now, m.Held, m.Floor
		}
	}
	r := j.routeOn(from.lane)
	if r == nil {
		r = j.addRoute(now, from.lane, broadcast.Options{})
	}
	r.answered = true
	r.transfer.Report(now, from.arrival, m)
}

// conclude takes a stored receipt, and reports whether it says anything new.
func (j *job) conclude(now time.Time, stored nakagg.Receipt) (Receipt, bool) {
	p, counted := j.peer(now, stored.Receiver, stored.Address)
	outcome := Outcome(stored.Outcome)
	if p.outcome == outcome {
		return Receipt{}, false
	}
	was := p.outcome
	p.outcome, p.host, p.detail, p.heard = outcome, stored.Host, stored.Detail, stored.At
	if j.push == nil {
		j.askedAt = now
	} else if outcome == Delivered {
		j.push.confirm(p)
	}
	for _, r := range j.routes {
		r.transfer.Leave(now, stored.Receiver)
	}
	receipt := j.receipt(p)
	if counted {
		j.counts[was]--
		j.counts[outcome]++
		j.setText(p, stored.Host, stored.Detail)
	}
	return receipt, true
}

func (j *job) receipt(p *peer) Receipt {
	t := j.file.Ticket()
	r := Receipt{Ticket: t.Number, Name: t.Name, Host: p.host, Address: p.address, Outcome: p.outcome, Detail: p.detail, At: p.heard, receiver: uint64(p.id)}
	if p.outcome == Silent && !t.Open && !j.format.codec.Traits().Basic {
		r.Detail = fmt.Sprintf("last heard at %d%%", 100*uint64(p.held)/uint64(max(t.Layout.Stripes(), 1)))
	}
	return r
}

// receipts lists every receiver that was heard, but for those that fell silent and came back as a new process.
func (j *job) receipts() []Receipt {
	restarted := map[netip.Addr]time.Time{}
	for _, p := range j.peers {
		if p.outcome != Silent && p.firstHeard.After(restarted[p.address]) {
			restarted[p.address] = p.firstHeard
		}
	}
	var receipts []Receipt
	for _, p := range j.peers {
		if p.outcome != Silent || !restarted[p.address].After(p.heard) {
			receipts = append(receipts, j.receipt(p))
		}
	}
	if j.push != nil {
		receipts = append(receipts, j.absent()...)
	}
	if t := j.file.Ticket(); j.overflowed {
		receipts = append(receipts, Receipt{Ticket: t.Number, Name: t.Name, Host: "others", Outcome: Silent,
			Detail: "more receivers were heard than can be counted; if they are strangers, use --allow or --key-file"})
	}
	slices.SortStableFunc(receipts, func(a, b Receipt) int { return cmp.Or(a.Address.Compare(b.Address), a.At.Compare(b.At)) })
	return receipts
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
	if s.Pushed = j.push != nil; s.Pushed {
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
func (j *job) quietSince() (since time.Time, roundTrip time.Duration, quiet bool) {
	since = j.askedAt
	for r := range j.liveRoutes() {
		at, quiet := r.transfer.QuietSince()
		if !quiet {
			return since, 0, false
		}
		if at.After(since) {
			since = at
		}
		roundTrip = max(roundTrip, r.transfer.RoundTrip())
	}
	return since, roundTrip, true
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
