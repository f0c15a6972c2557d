package server

import (
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
	"github.com/coherentcast/cfdp/ticket"
)

const (
	never = time.Hour
	// maxReplies bounds what waits for the socket. Clients repeat what is dropped.
	maxReplies = 1 << 14
	// maxPulls bounds the files that are open because a client asked for them.
	maxPulls = 1024
)

// lane is one destination on one interface.
type lane struct {
	to     udp.Destination
	caster *broadcast.Broadcaster
	batch  wire.Batch
}

type reply struct {
	message wire.Message
	to      udp.Destination
}

// engine is the server's protocol logic. It takes packets, merged plans and the time, and gives back packets,
// windows to merge and its next deadline. It owns no socket, clock or goroutine.
type engine struct {
	codec  wire.Codec
	lanes  []*lane
	logger *slog.Logger

	open      func(name string) (*ticket.File, error) // nil if nothing is offered
	onList    func(*wire.ListRequest, []udp.Destination)
	onReceipt func(Receipt)

	jobs         []*job
	byTicket     map[uint32]*job
	replies      []reply
	rejected     uint64
	complainedAt time.Time

	window  nakagg.Window
	inbox   inbox
	merging *merge
}

// merge is a window that the aggregator has, with what waits on it.
type merge struct {
	window    nakagg.Window
	transfers []*broadcast.Transfer
	senders   []sender // of each receipt in the window
}

func newEngine(codec wire.Codec, logger *slog.Logger) *engine {
	return &engine{codec: codec, logger: logger, byTicket: map[uint32]*job{}}
}

func (e *engine) addLane(to udp.Destination, bitsPerSecond int64) {
	e.lanes = append(e.lanes, &lane{to: to, caster: broadcast.New(broadcast.Config{
		Lane: to.Interface.Name + "/" + to.Address.String(), Codec: e.codec,
		Ceiling: float64(bitsPerSecond) / 8, Overhead: udp.Overhead,
	})})
}

// laneFor returns the lane that serves a packet's sender. A return path may be another link altogether,
// so a sender on none of them is served by the first.
func (e *engine) laneFor(p *udp.Packet) *lane {
	at := slices.IndexFunc(e.lanes, func(l *lane) bool { return l.to.Interface.Reaches(p.From.Addr()) })
	if in := slices.IndexFunc(e.lanes, func(l *lane) bool { return l.to.Interface.Index == p.Interface }); in >= 0 {
		at = in
	}
	return e.lanes[max(at, 0)]
}

func (e *engine) reply(m wire.Message, to ...udp.Destination) {
	for _, destination := range to {
		if len(e.replies) < maxReplies {
			e.replies = append(e.replies, reply{m, destination})
		}
	}
}

func unicast(to netip.AddrPort) udp.Destination {
	return udp.Destination{Address: to}
}

// answerTo is where the answer to a request goes.
func (e *engine) answerTo(p *udp.Packet, toGroup bool) []udp.Destination {
	if toGroup {
		return []udp.Destination{unicast(p.From), e.laneFor(p).to}
	}
	return []udp.Destination{unicast(p.From)}
}

func (e *engine) receive(now time.Time, p *udp.Packet) {
	message, err := e.codec.Decode(p.Data)
	if err != nil {
		e.rejected++
		return
	}
	switch m := message.(type) {
	case *wire.Report:
		if j := e.byTicket[m.Ticket]; j != nil {
			j.report(now, p, e.laneFor(p), m)
		} else {
			e.reply(&wire.Refusal{Ticket: m.Ticket, Cause: wire.NoSuchTicket}, unicast(p.From))
		}
	case *wire.Receipt:
		e.takeReceipt(now, p, m)
	case *wire.Request:
		if e.open != nil {
			e.reply(e.answer(now, m), e.answerTo(p, m.ToGroup)...)
		}
	case *wire.ListRequest:
		if e.onList != nil {
			e.onList(m, e.answerTo(p, m.ToGroup))
		}
	}
}

func (e *engine) answer(now time.Time, m *wire.Request) wire.Message {
	j, err := e.pull(now, m.Name)
	if errors.Is(err, ticket.ErrNoSuchName) {
		return &wire.Refusal{Answers: m.Nonce, Cause: wire.NoSuchName}
	}
	if err != nil {
		if now.Sub(e.complainedAt) > time.Second { // clients repeat their requests
			e.complainedAt = now
			e.logger.Warn("cannot serve a file", "name", m.Name, "error", err)
		}
		return &wire.Refusal{Answers: m.Nonce, Cause: wire.Unavailable, Detail: err.Error()}
	}
	answer := *j.file.Ticket()
	answer.Answers = m.Nonce
	return &answer
}

// pull returns the job for the present version of a file.
func (e *engine) pull(now time.Time, name string) (*job, error) {
	file, err := e.open(name)
	if err != nil {
		return nil, err
	}
	j := e.byTicket[file.Ticket().Number]
	if j == nil && len(e.jobs) >= maxPulls {
		e.retireIdlest()
	}
	if j == nil && len(e.jobs) < maxPulls {
		return e.add(now, file), nil
	}
	file.Close()
	if j == nil || j.file.Ticket().Serial != file.Ticket().Serial {
		return nil, errors.New("the server is too busy; try again later")
	}
	j.askedAt = now
	return j, nil
}

func (e *engine) add(now time.Time, file *ticket.File) *job {
	j := newJob(now, file)
	e.jobs, e.byTicket[file.Ticket().Number] = append(e.jobs, j), j
	e.window.Transfers = append(e.window.Transfers, nakagg.Transfer{ID: j.id, Ticket: *file.Ticket(), Created: now})
	return j
}

// step fills each lane's batch with what may be sent now, and returns a window to merge, if there is one,
// and when to call again. The batches and replies are the caller's to send and empty.
func (e *engine) step(now time.Time) (window *nakagg.Window, deadline time.Time) {
	deadline = now.Add(never)
	for _, l := range e.lanes {
		deadline = earlier(deadline, l.caster.Fill(now, &l.batch))
	}
	for _, j := range slices.Backward(e.jobs) { // one may end, and leave the slice
		deadline = earlier(deadline, e.review(now, j))
	}
	if e.merging != nil {
		return nil, deadline
	}
	var transfers []*broadcast.Transfer
	for _, l := range e.lanes {
		var due time.Time
		transfers, due = l.caster.Collect(now, &e.window, transfers)
		deadline = earlier(deadline, due)
	}
	senders, due := e.inbox.collect(now, &e.window)
	if deadline = earlier(deadline, due); e.window.Empty() {
		return nil, deadline
	}
	e.merging, e.window = &merge{e.window, transfers, senders}, nakagg.Window{}
	return &e.merging.window, deadline
}

// merged takes the plans for the window that step returned.
func (e *engine) merged(now time.Time, plans []nakagg.Plan) {
	m := e.merging
	e.merging = nil
	for i, t := range m.transfers {
		t.Adopt(plans[i])
	}
	e.acknowledge(now, m.window.Receipts, m.senders)
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}
