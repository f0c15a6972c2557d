package sender

import (
	"cmp"
	"encoding/binary"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
	"github.com/coherentcast/cfdp/ticket"
)

// overtakenWithin is how late a message may come, after one that was sent later.
const overtakenWithin = 2 * time.Second

// transfer is one open ticket: its file, its route on each lane, and the receivers that were heard.
type transfer struct {
	id     int64 // its key in the database
	format *format
	file   *ticket.File
	push   *Push // nil for a file that is pulled

	routes   routeSet
	peers    peerTable
	unstored int // receipts that have come, and wait for the database

	askedAt    time.Time // when somebody last showed interest, other than by a report
	beaconAt   time.Time
	releaseAt  time.Time
	sealed     bool  // the ticket was, at the last review
	rereadFail error // why the second reading of the file, which shows that it has not changed, failed
}

func transferID(file *ticket.File) int64 {
	return int64(binary.BigEndian.Uint64(file.Ticket().Serial[:]) >> 1)
}

func (t *transfer) ticket() *wire.Ticket {
	return t.file.Ticket()
}

func (t *transfer) addRoute(now time.Time, l *lane, options broadcast.Options) *route {
	options.ID = t.id
	if t.push != nil {
		options.HoldTill = t.push.heldTill
	}
	r := &route{lane: l, sending: l.broadcaster.Add(now, t.file, options)}
	t.routes.all = append(t.routes.all, r)
	return r
}

// takeReport notes a receiver's progress, and hands its NAKs to the route on its lane.
func (t *transfer) takeReport(now time.Time, from origin, m *wire.Report) {
	if m.Receiver != 0 {
		p := t.peers.findOrAddProcess(now, m.Receiver, from.address.Addr())
		if p.outcome == Delivered && p.ended == m.Receiver {
			return // overtaken by its receipt
		}
		t.peers.hear(now, p)
		p.relayed = from.relayed()
		// A lower floor than before is most likely an old report that came late. It is believed only if it lasts,
		// as when a chunk has failed its hash.
		if m.Floor >= p.floor || now.Sub(p.floorAt) > overtakenWithin {
			p.floorAt, p.floor, p.waiting = now, m.Floor, false
			p.share = max(p.share, shareHeld(m, t.ticket()))
		}
	}
	r := t.routes.on(from.lane)
	if r == nil {
		r = t.addRoute(now, from.lane, broadcast.Options{})
	}
	r.answered = true
	r.sending.Report(now, from.arrival, m)
}

func shareHeld(m *wire.Report, t *wire.Ticket) wire.Fraction {
	return wire.FractionOf(float64(m.Held) / float64(max(t.Layout.Stripes(), 1)))
}

// checkIn takes the word of a receiver that has begun or is waiting to. The push stays open for it.
func (t *transfer) checkIn(now time.Time, p *peer, m *wire.Presence) {
	// One that has failed may be trying again, unless this was overtaken by its receipt.
	again := m.Identity.ID != 0 && (p.ended != m.Receiver || now.Sub(p.heard) > overtakenWithin)
	if p.outcome == Delivered || p.outcome != Silent && !again {
		return
	}
	t.peers.setOutcome(p, Silent)
	t.peers.setText(p, m.Host, "")
	t.peers.hear(now, p)
	p.share, p.waiting, t.askedAt = m.Share, m.Waiting, now
}

// conclude takes a stored receipt, and reports whether it says anything new.
func (t *transfer) conclude(now time.Time, stored nakagg.Receipt) (Receipt, bool) {
	p, counted := t.peers.findOrAdd(now, stored.Receiver, stored.Address)
	outcome := Outcome(stored.Outcome)
	news := p.outcome != outcome && p.outcome != Delivered
	if (news || p.ended != p.process) && outcome != Refused {
		t.routes.leave(now, p.process)
	}
	p.ended = p.process
	if !news {
		return Receipt{}, false
	}
	told := *p // in full, even if there is no room to keep its words
	told.outcome, told.host, told.detail, told.heard = outcome, stored.Host, stored.Detail, stored.At
	if counted {
		p.heard = stored.At
		t.peers.setOutcome(p, outcome)
		t.peers.setText(p, stored.Host, stored.Detail)
	}
	if t.push == nil {
		t.askedAt = now
	} else if outcome == Delivered {
		t.peers.named.confirm(told.machine())
	}
	return t.receipt(&told), true
}

func (t *transfer) status(now time.Time) Status {
	counts := t.peers.counts
	s := Status{
		Ticket: t.ticket().Number, Name: t.ticket().Name, Size: t.ticket().Layout.Size, Pushed: t.push != nil,
		Receiving: counts[Silent], Delivered: counts[Delivered], Failed: counts[Failed],
	}
	if t.ticket().Open {
		s.Size = -1
	}
	if s.Pushed {
		s.Priority, s.Held = t.push.options.Priority, t.push.held(now)
	}
	t.routes.describe(now, &s)
	return s
}

// quietSince returns when the transfer last had anything to do, unless it still has.
func (t *transfer) quietSince() (since time.Time, quiet bool) {
	since, quiet = t.routes.quietSince()
	return loop.Later(since, t.askedAt), quiet
}

// joinable reports whether this is a push that has had its turn, and that receivers may answer.
func (t *transfer) joinable() bool {
	return t.announced() && !t.ticket().OneWay
}

// announced reports whether this is a push that has had its turn.
func (t *transfer) announced() bool {
	return t.push != nil && !t.routes.all[0].sending.Stats().Started.IsZero()
}

// failure is why the file cannot be sent any further, or nil.
func (t *transfer) failure() error {
	return cmp.Or(t.routes.failure(), t.rereadFail)
}
