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
	// othersWait is how long the other servers are given, once one has answered.
	othersWait = 250 * time.Millisecond
	// seekGap is longer than any link's round trip, so that a fetch that is only slow does not ask again.
	seekGap = 3 * time.Second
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
	Timeout   time.Duration
	// Done is called at the end of a listing, or when no ticket can be had. A ticket goes to Host.Accept.
	Done func([]Offer, error)
}

// asker runs one Query at a time.
type asker struct {
	local *endpoint
	query *query // nil if there is none; one that got its ticket stays, in case that must be asked for again
}

// request is repeated until it is answered.
type request struct {
	nonce  uint32
	to     netip.AddrPort
	after  string // the last name of a listing so far
	since  time.Time
	sendAt time.Time
	tries  int
}

type query struct {
	Query
	open     []*request // the first, while it is open, is the search for servers
	search   *request
	giveUpAt time.Time // for the search
	busy     bool      // a server is working on its answer
	refusal  error
	servers  []netip.AddrPort
	offers   []Offer
	rivals   rivals
	soughtAt time.Time // see seekSender
}

func (q *query) find(nonce uint32) *request {
	if q == nil {
		return nil
	}
	if i := slices.IndexFunc(q.open, func(req *request) bool { return req.nonce == nonce }); i >= 0 {
		return q.open[i]
	}
	return nil
}

func (q *query) close(req *request) {
	q.open = slices.DeleteFunc(q.open, func(other *request) bool { return other == req })
}

// shortenSearch is for when one server has answered.
func (q *query) shortenSearch(now time.Time) {
	if q.OneServer {
		q.giveUpAt = now
	}
	q.giveUpAt = loop.Earlier(q.giveUpAt, now.Add(othersWait))
}

func (a *asker) start(now time.Time, q Query) {
	search := a.newRequest(now, netip.AddrPort{}, "")
	a.query = &query{Query: q, open: []*request{search}, search: search, giveUpAt: now.Add(q.Timeout)}
}

// askAgain asks for the ticket anew, because the server no longer knows the old one.
func (a *asker) askAgain(now time.Time) {
	if q := a.query; q != nil && len(q.open) == 0 {
		q.Timeout = a.local.config.Timeout
		a.start(now, q.Query)
		a.query.rivals = q.rivals
	}
}

// seekSender repeats the request for a fetch that is getting nowhere, since either end may have a new address.
// The search stays closed, so only the same ticket is taken. It returns when to call it again.
func (a *asker) seekSender(now time.Time, t *Transfer) time.Time {
	q := a.query
	if q == nil || len(q.open) > 0 || !t.pulled || !t.needsSender() || !a.local.traits.HasDiscovery() {
		return now.Add(loop.Never)
	}
	if due := loop.Later(t.contact.progressAt, q.soughtAt).Add(seekGap); now.Before(due) {
		return due
	}
	q.soughtAt = now
	a.local.send(&wire.Request{Nonce: q.search.nonce, Name: q.Name}, netip.AddrPort{})
	return now.Add(seekGap)
}

func (a *asker) newRequest(now time.Time, to netip.AddrPort, after string) *request {
	return &request{nonce: a.local.nonce(), to: to, after: after, since: now, sendAt: now}
}

// stop drops the query, unless other servers still have time to answer.
func (a *asker) stop() {
	if !a.awaitsRivals() {
		a.query = nil
	}
}

// awaits reports whether a nonce is that of an open request.
func (a *asker) awaits(nonce uint32) bool {
	return a.query.find(nonce) != nil
}

// takeTicket reports whether a ticket is the one asked for, and how long it took.
func (a *asker) takeTicket(now time.Time, from netip.AddrPort, m *wire.Ticket) (roundTrip time.Duration, asked bool) {
	q := a.query
	if q == nil || m.Answers != q.search.nonce || m.Name != q.Name {
		return 0, false
	}
	a.compareAnswer(from, m)
	if q.find(m.Answers) == nil {
		return 0, false
	}
	q.open = nil
	q.rivals.choose(now, from, m, q.OneServer || !a.local.traits.HasDiscovery())
	return min(now.Sub(q.search.since), time.Second), true
}

func (a *asker) takeRefusal(now time.Time, from netip.AddrPort, m *wire.Refusal) {
	q := a.query
	if q != nil && m.Answers == q.search.nonce && m.Cause == wire.Busy {
		q.rivals.noteBusy(from)
	}
	if q.find(m.Answers) == nil {
		return
	}
	if m.Cause == wire.Busy {
		q.busy, q.giveUpAt = true, now.Add(q.Timeout)
		return
	}
	// Another server's lack of the name is nothing against the one that is working on it.
	if !q.busy || m.Cause != wire.NoSuchName {
		q.busy = false
		q.shortenSearch(now)
	}
	if m.Cause != wire.NoSuchName {
		q.refusal = fmt.Errorf("the server cannot send it: %s", m.Detail)
	} else if q.refusal == nil {
		q.refusal = ErrNoSuchName
	}
}

func (a *asker) noteUntrusted(now time.Time) {
	a.query.refusal = ErrUntrusted
	a.query.shortenSearch(now)
}

// takeKeyError reports whether a search that is under way takes a server's other keys for its refusal.
func (a *asker) takeKeyError(now time.Time, from netip.AddrPort, cause error) bool {
	q := a.query
	if q == nil || len(q.open) == 0 || q.refusal != nil {
		return false
	}
	q.refusal = fmt.Errorf("cannot talk to the server at %v: %w", from.Addr(), cause)
	q.giveUpAt = loop.Earlier(q.giveUpAt, now.Add(4*othersWait))
	return true
}

func (a *asker) takeListing(now time.Time, from netip.AddrPort, m *wire.Listing) {
	q := a.query
	req := q.find(m.Answers)
	switch {
	case req == nil || q.Name != "" || req == q.search && slices.Contains(q.servers, from):
		return
	case req == q.search:
		q.servers = append(q.servers, from)
		q.shortenSearch(now)
	default:
		q.close(req)
	}
	after := req.after
	for _, entry := range m.Entries {
		if entry.Name > after && len(q.offers) < maxListed {
			q.offers, after = append(q.offers, Offer{entry, from}), entry.Name
		}
	}
	if m.More && after != req.after {
		q.open = append(q.open, a.newRequest(now, from, after))
	}
}

// tick sends the requests that are due, ends a query that has its result, and returns when to call it again.
func (a *asker) tick(now time.Time) time.Time {
	q, deadline := a.query, now.Add(loop.Never)
	if q == nil {
		return deadline
	}
	if len(q.open) == 0 && q.Name != "" {
		return a.tickRivals(now)
	}
	if !now.Before(q.giveUpAt) {
		q.close(q.search)
	}
	for _, req := range q.open {
		if req == q.search {
			deadline = loop.Earlier(deadline, q.giveUpAt)
		} else if now.Sub(req.since) > q.Timeout {
			a.end(fmt.Errorf("the server at %v stopped answering", req.to))
			return deadline
		}
		if !now.Before(req.sendAt) {
			a.send(now, req)
		}
		deadline = loop.Earlier(deadline, req.sendAt)
	}
	switch {
	case len(q.open) > 0:
	case len(q.servers) > 0:
		a.end(nil)
	case q.refusal != nil:
		a.end(q.refusal)
	default:
		a.end(ErrNoServer)
	}
	return deadline
}

func (a *asker) send(now time.Time, req *request) {
	// A firewall may keep out an answer to our own port, but the data port has to be open.
	q := a.query
	toGroup := req.tries >= 2 && req == q.search && q.refusal == nil && !q.busy && len(q.servers) == 0
	if q.Name != "" {
		a.local.send(&wire.Request{Nonce: req.nonce, ToGroup: toGroup, Name: q.Name}, req.to)
	} else {
		a.local.send(&wire.ListRequest{Nonce: req.nonce, ToGroup: toGroup, After: req.after}, req.to)
	}
	req.sendAt = now.Add(min(firstQueryGap<<min(req.tries, 8), maxQueryGap))
	req.tries++
}

func (a *asker) end(err error) {
	q := a.query
	a.query = nil
	q.Done(q.offers, err)
}
