package server

import (
	"errors"
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/disk/secrets"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/ticket"
)

// This file has what the engine does for pulls alone: it answers requests for tickets.

// maxPulls bounds the files that are open because a client asked for them.
const maxPulls = 1024

// sealedAtOnce takes about a millisecond to hash.
const sealedAtOnce = 1 << 20

func (e *engine) answer(now time.Time, from origin, m *wire.Request) wire.Message {
	var j *job
	file, err := e.open(m.Name, from.format.cut)
	if errors.Is(err, ticket.ErrFolder) && !from.format.codec.Traits().Basic {
		e.onFolder(m, from)
		return &wire.Refusal{Answers: m.Nonce, Cause: wire.Busy}
	}
	if err == nil {
		j, err = e.adopt(now, from.format, file)
	}
	if err == nil && !from.format.codec.Traits().Basic {
		sealIfSmall(j.file)
	}
	return e.ticketOrRefusal(now, from, m, j, err)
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

// outdatedBy reports whether an idle pull's hashes may not be those of the file as it has just been opened.
// A client with the older bytes would be told that it is up to date.
func (j *job) outdatedBy(file *ticket.File) bool {
	_, quiet := j.quietSince()
	if j.push != nil || len(j.routes) == 0 || !quiet || j.file.Ticket().Serial != file.Ticket().Serial {
		return false
	}
	touched, doubted := j.file.Compare(file)
	return touched || doubted
}

func (e *engine) ticketOrRefusal(now time.Time, from origin, m *wire.Request, j *job, err error) wire.Message {
	// RFC 1235 has no way to refuse, so there the log is the only place to learn why.
	if errors.Is(err, ticket.ErrNoSuchName) && !from.format.codec.Traits().Basic {
		return &wire.Refusal{Answers: m.Nonce, Cause: wire.NoSuchName}
	}
	if err != nil {
		if e.complaints.Allow(now, m.Name) {
			e.logger.Warn("cannot serve a file", "name", m.Name, "error", err)
		}
		if errors.Is(err, secrets.ErrWithheld) {
			return &wire.Refusal{Answers: m.Nonce, Cause: wire.NoSuchName}
		}
		return &wire.Refusal{Answers: m.Nonce, Cause: wire.Unavailable, Detail: err.Error()}
	}
	answer := *j.file.Ticket()
	answer.Answers = m.Nonce
	if from.format.codec.Traits().Basic {
		own := from.lane.to.Interface.AddressFor(from.address.Addr())
		if from.address.Addr().IsLoopback() {
			own = from.address.Addr()
		}
		answer.Control, answer.DataPort = netip.AddrPortFrom(own, from.format.port), from.lane.to.Address.Port()
	}
	return &answer
}

// adopt returns the job for a file that was just opened, and takes the file over.
func (e *engine) adopt(now time.Time, f *format, file *ticket.File) (*job, error) {
	j := e.byTicket[file.Ticket().Number]
	if j != nil && j.outdatedBy(file) {
		e.remove(j)
		j = nil
	}
	if j == nil && len(e.jobs) >= maxPulls {
		e.retireIdlest()
	}
	if j == nil && len(e.jobs) < maxPulls {
		return e.add(now, f, file), nil
	}
	file.Close()
	if j == nil || j.file.Ticket().Serial != file.Ticket().Serial {
		return nil, errors.New("the server is too busy; try again later")
	}
	j.askedAt = now
	return j, nil
}

func (e *engine) answerFolder(now time.Time, requests []folderRequest, file *ticket.File, err error) {
	var j *job
	if err == nil {
		j, err = e.adopt(now, requests[0].from.format, file)
	}
	for _, r := range requests {
		e.answerTo(r.from, r.request.ToGroup, e.ticketOrRefusal(now, r.from, r.request, j, err))
	}
}

// retireIdlest makes room by closing the pulled file that has been quiet for longest.
func (e *engine) retireIdlest() {
	var idlest *job
	var oldest time.Time
	for _, j := range e.jobs {
		if since, quiet := j.quietSince(); quiet && j.push == nil && (idlest == nil || since.Before(oldest)) {
			idlest, oldest = j, since
		}
	}
	if idlest != nil {
		e.remove(idlest)
	}
}
