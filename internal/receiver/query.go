package receiver

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

// Ways in which a query fails.
var (
	ErrNoServer   = errors.New("no server answers")
	ErrNoSuchName = errors.New("no such file on the server")
)

const (
	firstQueryGap = 40 * time.Millisecond
	maxQueryGap   = 400 * time.Millisecond
	// otherServers is how long, after one server has spoken, the others are given.
	otherServers = 250 * time.Millisecond
	// maxListed bounds a listing, whatever the servers claim.
	maxListed = 4 << 20
)

// Offer is a file that a server lists.
type Offer struct {
	wire.Entry
	Server netip.AddrPort
}

// Query asks servers for a ticket, or for what they offer.
type Query struct {
	Name      string // empty asks for a listing
	OneServer bool   // the request goes to a single server, so its answer is final
	Patience  time.Duration
	// Done is called at the end of a listing, or when no ticket can be had. A ticket goes to Host.Accept.
	Done func([]Offer, error)
}

// asking is one request that is repeated until it is answered.
type asking struct {
	nonce  uint32
	to     netip.AddrPort
	after  string
	since  time.Time
	sendAt time.Time
	tries  int
}

type query struct {
	Query
	open     []*asking // the first, while it is open, is the search for servers
	search   *asking
	giveUpAt time.Time // for the search
	busy     bool      // a server is working on its answer
	refusal  error
	servers  []netip.AddrPort
	offers   []Offer
	rivals   rivals
}

// Ask starts a query in place of any other.
func (r *Receiver) Ask(now time.Time, q Query) {
	search := r.newAsking(now, netip.AddrPort{}, "")
	r.query = &query{Query: q, open: []*asking{search}, search: search, giveUpAt: now.Add(q.Patience)}
}

// askAgain asks for the ticket anew, because the server no longer knows the old one.
func (r *Receiver) askAgain(now time.Time) {
	if q := r.query; q != nil && len(q.open) == 0 {
		q.Patience = r.config.Timeout
		r.Ask(now, q.Query)
		r.query.rivals = q.rivals
	}
}

func (r *Receiver) newAsking(now time.Time, to netip.AddrPort, after string) *asking {
	return &asking{nonce: r.config.Random.Uint32() | 1, to: to, after: after, since: now, sendAt: now}
}

func (q *query) find(nonce uint32) *asking {
	if q == nil {
		return nil
	}
	if i := slices.IndexFunc(q.open, func(a *asking) bool { return a.nonce == nonce }); i >= 0 {
		return q.open[i]
	}
	return nil
}

func (q *query) close(a *asking) {
	q.open = slices.DeleteFunc(q.open, func(other *asking) bool { return other == a })
}

// someoneSpoke shortens the search, now that one server has been heard.
func (q *query) someoneSpoke(now time.Time) {
	if q.OneServer {
		q.giveUpAt = now
	}
	q.giveUpAt = loop.Earlier(q.giveUpAt, now.Add(otherServers))
}

// answered reports whether a ticket is the one asked for, and how long it took.
func (r *Receiver) answered(now time.Time, from netip.AddrPort, m *wire.Ticket) (roundTrip time.Duration, asked bool) {
	q := r.query
	if q == nil || m.Answers != q.search.nonce || m.Name != q.Name {
		return 0, false
	}
	r.compareAnswer(from, m)
	if q.find(m.Answers) == nil {
		return 0, false
	}
	q.open = nil
	q.rivals.choose(now, from, m, q.OneServer || r.traits.Basic)
	for _, t := range slices.Backward(r.transfers) {
		if t.pulled && t.state == receiving && t.ticket.Serial != m.Serial {
			t.suspend(now, ErrSuperseded)
		}
	}
	return min(now.Sub(q.search.since), time.Second), true
}

func (r *Receiver) refused(now time.Time, from netip.AddrPort, m *wire.Refusal) {
	q := r.query
	if q != nil && m.Answers == q.search.nonce && m.Cause == wire.Busy {
		q.rivals.noteBusy(from)
	}
	if q.find(m.Answers) == nil {
		return
	}
	if m.Cause == wire.Busy {
		q.busy, q.giveUpAt = true, now.Add(q.Patience)
		return
	}
	// Another server's lack of the name is nothing against the one that is working on it.
	if !q.busy || m.Cause != wire.NoSuchName {
		q.busy = false
		q.someoneSpoke(now)
	}
	if m.Cause != wire.NoSuchName {
		q.refusal = fmt.Errorf("the server cannot send it: %s", m.Detail)
	} else if q.refusal == nil {
		q.refusal = ErrNoSuchName
	}
}

func (r *Receiver) takeListing(now time.Time, from netip.AddrPort, m *wire.Listing) {
	q := r.query
	a := q.find(m.Answers)
	switch {
	case a == nil || q.Name != "" || a == q.search && slices.Contains(q.servers, from):
		return
	case a == q.search:
		q.servers = append(q.servers, from)
		q.someoneSpoke(now)
	default:
		q.close(a)
	}
	after := a.after
	for _, entry := range m.Entries {
		if entry.Name > after && len(q.offers) < maxListed {
			q.offers, after = append(q.offers, Offer{entry, from}), entry.Name
		}
	}
	if m.More && after != a.after {
		q.open = append(q.open, r.newAsking(now, from, after))
	}
}

func (r *Receiver) tickQuery(now time.Time) time.Time {
	q, deadline := r.query, now.Add(loop.Never)
	if q == nil {
		return deadline
	}
	if len(q.open) == 0 && q.Name != "" {
		return r.tickRivals(now)
	}
	if !now.Before(q.giveUpAt) {
		q.close(q.search)
	}
	for _, a := range q.open {
		if a == q.search {
			deadline = loop.Earlier(deadline, q.giveUpAt)
		} else if now.Sub(a.since) > q.Patience {
			r.endQuery(fmt.Errorf("the server at %v stopped answering", a.to))
			return deadline
		}
		if !now.Before(a.sendAt) {
			r.sendAsking(now, a)
		}
		deadline = loop.Earlier(deadline, a.sendAt)
	}
	switch {
	case len(q.open) > 0:
	case len(q.servers) > 0:
		r.endQuery(nil)
	case q.refusal != nil:
		r.endQuery(q.refusal)
	default:
		r.endQuery(ErrNoServer)
	}
	return deadline
}

func (r *Receiver) sendAsking(now time.Time, a *asking) {
	// A firewall may keep out an answer to our own port, but the data port has to be open.
	toGroup := a.tries >= 2 && a == r.query.search && r.query.refusal == nil && !r.query.busy && len(r.query.servers) == 0
	if r.query.Name != "" {
		r.send(&wire.Request{Nonce: a.nonce, ToGroup: toGroup, Name: r.query.Name}, a.to)
	} else {
		r.send(&wire.ListRequest{Nonce: a.nonce, ToGroup: toGroup, After: a.after}, a.to)
	}
	a.sendAt = now.Add(min(firstQueryGap<<min(a.tries, 8), maxQueryGap))
	a.tries++
}

func (r *Receiver) endQuery(err error) {
	q := r.query
	r.query = nil
	q.Done(q.offers, err)
}
