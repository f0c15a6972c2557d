package sender

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/disk/secrets"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/ticket"
)

const (
	// maxPulls bounds the files that are open because a client asked for them.
	maxPulls = 1024
	// sealedAtOnce takes about a millisecond to hash.
	sealedAtOnce = 1 << 20
)

// Served is the files that clients may ask for. The disk may take long, so each request is queued, and answered later
// through [Engine.AnswerFile], [Engine.AnswerFolder] or [Engine.AnswerList]. One may be dropped: the client asks again.
type Served interface {
	QueueFile(OpenRequest)
	QueueFolder(OpenRequest)
	QueueList(ListRequest)
}

// OpenRequest is a client's request for the ticket of a file or a folder.
type OpenRequest struct {
	*wire.Request
	Cut  ticket.Cut
	from origin
}

// Prepare does, away from the engine, the reading that the answer needs of a file that the engine does not have.
func (r OpenRequest) Prepare(file *ticket.File) {
	if r.from.format.traits.HasHashes() {
		sealIfSmall(file)
	}
}

// ListRequest is a client's request for a page of the served names.
type ListRequest struct {
	*wire.ListRequest
	from origin
}

// Has reports whether a file that was just opened is being sent already.
func (e *Engine) Has(file *ticket.File) bool {
	return e.transfers.byTicket[file.Ticket().Number] != nil
}

// AnswerFile is AnswerFolder for the first try at a name. If that is a folder's, the requests are queued as such.
func (e *Engine) AnswerFile(now time.Time, requests []OpenRequest, file *ticket.File, err error) {
	if e.stopped != nil || !errors.Is(err, ticket.ErrFolder) || requests[0].from.format.traits.OnlyPlainBlocks() {
		e.AnswerFolder(now, requests, file, err)
		return
	}
	for _, r := range requests {
		e.pulls.served.QueueFolder(r)
		e.outbox.answer(r.from, r.ToGroup, &wire.Refusal{Answers: r.Nonce, Cause: wire.Busy})
	}
}

// AnswerFolder answers requests for one folder with the result of opening it, and takes the file over.
func (e *Engine) AnswerFolder(now time.Time, requests []OpenRequest, file *ticket.File, err error) {
	if e.stopped != nil {
		if err == nil {
			file.Close()
		}
		return
	}
	var t *transfer
	if err == nil {
		t, err = e.pulls.adopt(now, requests[0].from.format, file)
	}
	if err == nil && t.ticket().Kind != wire.Folder {
		requests[0].Prepare(t.file) // which has nothing to do, unless the file has just replaced one that was open
	}
	for _, r := range requests {
		e.outbox.answer(r.from, r.ToGroup, e.pulls.ticketOrRefusal(now, r.from, r.Request, t, err))
	}
}

// AnswerList answers a request with its page of the entries.
func (e *Engine) AnswerList(r ListRequest, entries []wire.Entry) {
	e.outbox.answer(r.from, r.ToGroup, ticket.Page(entries, r.ListRequest))
}

// pullServer is the ticket server: it answers those who ask for a ticket.
type pullServer struct {
	served    Served // nil if only pushes are on offer
	transfers *transferTable
	outbox    *outbox
	log       *throttledLog
}

func (s *pullServer) takeRequest(from origin, m *wire.Request) {
	findsPushes := from.format.traits.HasDiscovery()
	if findsPushes && m.Name == "" {
		s.answerWithAnyPush(from, m.Nonce)
	} else if t := s.pushNamed(m.Name); findsPushes && t != nil {
		answer := *t.ticket()
		answer.Answers, answer.To = m.Nonce, nil
		s.outbox.answer(from, m.ToGroup, &answer)
	} else if s.served != nil {
		s.served.QueueFile(OpenRequest{new(*m), from.format.Cut, from})
	}
}

func (s *pullServer) takeListRequest(from origin, m *wire.ListRequest) {
	if s.served != nil {
		s.served.QueueList(ListRequest{m, from})
	}
}

// answerWithAnyPush answers a listener that asks this server what it is pushing. Its nonce picks one page of one
// ticket, so that the answer is no longer than the question.
func (s *pullServer) answerWithAnyPush(from origin, nonce uint32) {
	var pushes []*transfer
	for _, t := range s.transfers.all {
		if t.format == from.format && t.joinable() {
			pushes = append(pushes, t)
		}
	}
	if len(pushes) > 0 {
		pages := slices.Collect(pushes[int(nonce>>1&0x7fff)%len(pushes)].ticket().Pages())
		s.outbox.reply(from, &pages[int(nonce>>16)%len(pages)])
	}
}

// pushNamed returns the newest push that a client may join by asking for its name.
func (s *pullServer) pushNamed(name string) (named *transfer) {
	for _, t := range s.transfers.all {
		tk := t.ticket()
		// A server with a folder answers from that, unless only a push can be meant.
		meant := s.served == nil || tk.Kind == wire.Stream
		if t.push != nil && tk.Name == name && !tk.OneWay && len(tk.Recipients) == 0 && meant {
			named = t
		}
	}
	return named
}

// sealIfSmall puts the root in a small file's first ticket, so that a client can tell whether two servers agree.
func sealIfSmall(file *ticket.File) {
	layout := file.Ticket().Layout
	stripe, unread := file.Unread()
	if !unread || layout.Size > sealedAtOnce {
		return
	}
	buf := make([]byte, layout.Blocks(0)*layout.BlockSize)
	// A failure shows again when the file is sent.
	for unread && file.Read(stripe, 0, layout.Blocks(stripe), buf) == nil {
		stripe, unread = file.Unread()
	}
}

func (s *pullServer) ticketOrRefusal(now time.Time, from origin, m *wire.Request, t *transfer, err error) wire.Message {
	traits := from.format.traits
	// Where the wire has no way to refuse, the log is the only place to learn why.
	if errors.Is(err, ticket.ErrNoSuchName) && traits.HasReplies() {
		return &wire.Refusal{Answers: m.Nonce, Cause: wire.NoSuchName}
	}
	if err != nil {
		if s.log.Allow(now, m.Name) {
			s.log.Warn("cannot serve a file", "name", m.Name, "error", err)
		}
		if errors.Is(err, secrets.ErrWithheld) {
			return &wire.Refusal{Answers: m.Nonce, Cause: wire.NoSuchName}
		}
		return &wire.Refusal{Answers: m.Nonce, Cause: wire.Unavailable, Detail: err.Error()}
	}
	answer := *t.ticket()
	answer.Answers = m.Nonce
	if !traits.HasDiscovery() { // then the ticket says where the server is
		own := from.lane.to.Interface.AddressFor(from.address.Addr())
		if from.address.Addr().IsLoopback() {
			own = from.address.Addr()
		}
		answer.Control, answer.DataPort = netip.AddrPortFrom(own, from.format.Port), from.lane.to.Address.Port()
	}
	return &answer
}

// adopt returns the transfer for a file that was just opened, and takes the file over.
func (s *pullServer) adopt(now time.Time, f *format, file *ticket.File) (*transfer, error) {
	t := s.transfers.byTicket[file.Ticket().Number]
	if t != nil && outdates(file, t) {
		s.transfers.close(t)
		t = nil
	}
	if t == nil && len(s.transfers.all) >= maxPulls {
		s.closeIdlest()
	}
	if t == nil && len(s.transfers.all) < maxPulls {
		return s.transfers.open(now, f, file, nil), nil
	}
	file.Close()
	if t == nil || t.ticket().Serial != file.Ticket().Serial {
		return nil, errors.New("the server is too busy; try again later")
	}
	t.askedAt = now
	return t, nil
}

// outdates reports whether an idle pull's hashes may not be those of the file as it has just been opened.
// A client with the older bytes would be told that it is up to date.
func outdates(file *ticket.File, t *transfer) bool {
	_, quiet := t.quietSince()
	if t.push != nil || len(t.routes.all) == 0 || !quiet || t.ticket().Serial != file.Ticket().Serial {
		return false
	}
	touched, doubted := t.file.Compare(file)
	return touched || doubted
}

// closeIdlest makes room by closing the pulled file that has been quiet for longest.
func (s *pullServer) closeIdlest() {
	var idlest *transfer
	var oldest time.Time
	for _, t := range s.transfers.all {
		if since, quiet := t.quietSince(); quiet && t.push == nil && (idlest == nil || since.Before(oldest)) {
			idlest, oldest = t, since
		}
	}
	if idlest != nil {
		s.transfers.close(idlest)
	}
}
