package server

import (
	"crypto/rand"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
	"github.com/coherentcast/cfdp/ticket"
)

const (
	// maxReplies bounds what waits for the socket. Clients repeat what is dropped.
	maxReplies = 1 << 14
)

type reply struct {
	format  *format
	message wire.Message
	to      udp.Destination
}

// engine is the server's protocol logic. It takes packets, merged plans and the time, and gives back packets,
// windows to merge and its next deadline. It owns no socket, clock or goroutine.
type engine struct {
	formats []*format
	relays  *format // the native wire, on which concentrators speak whatever their receivers do
	logger  *slog.Logger

	ceiling float64 // for each interface, in bytes a second
	allow   []netip.Prefix
	group   netip.Addr // unless it is the default
	secret  [32]byte   // behind cookies

	open      func(name string, cut ticket.Cut) (*ticket.File, error) // nil if nothing is offered
	onFolder  func(*wire.Request, origin)
	onList    func(*wire.ListRequest, origin)
	onReceipt func(Receipt)
	untold    func() int // receipts that onReceipt has yet to pass on; nil if it does so at once

	jobs       []*job
	byTicket   map[uint32]*job
	roll       roll
	register   register
	totals     control.Totals // the bytes in it are those of closed jobs
	replies    []reply
	rejected   uint64
	complaints loop.Throttle
	keyNotice  keyNotice // the latest

	window  nakagg.Window
	inbox   inbox
	merging *merge
}

// merge is a window that the aggregator has, with what waits on it.
type merge struct {
	window    nakagg.Window
	transfers []*broadcast.Transfer
	senders   []receiptSender // of each receipt in the window
}

func newEngine(logger *slog.Logger) *engine {
	e := &engine{logger: logger, byTicket: map[uint32]*job{}}
	rand.Read(e.secret[:])
	return e
}

func (e *engine) reply(f *format, m wire.Message, to udp.Destination) {
	if len(e.replies) < maxReplies {
		e.replies = append(e.replies, reply{f, m, to})
	}
}

func unicast(to netip.AddrPort) udp.Destination {
	return udp.Destination{Address: to}
}

// answerTo sends the answer to a request.
func (e *engine) answerTo(from origin, toGroup bool, m wire.Message) {
	e.reply(from.format, m, unicast(from.address))
	if toGroup {
		e.reply(from.format, m, from.lane.to)
	}
}

func (e *engine) add(now time.Time, f *format, file *ticket.File) *job {
	j := newJob(now, f, file, &e.roll)
	if leftOut := file.LeftOut(); leftOut != "" && (file.Ticket().Push || e.complaints.Allow(now, file.Ticket().Name)) {
		e.logger.Warn("left out of the folder "+file.Ticket().Name, "names", leftOut)
	}
	file.Ticket().Group = e.group
	e.jobs, e.byTicket[file.Ticket().Number] = append(e.jobs, j), j
	e.window.Transfers = append(e.window.Transfers, nakagg.Transfer{ID: j.id, Ticket: *file.Ticket(), Created: now})
	return j
}

// step fills each lane's batch with what may be sent now, and returns a window to merge, if there is one,
// and when to call again. The batches and replies are the caller's to send and empty.
func (e *engine) step(now time.Time) (window *nakagg.Window, deadline time.Time) {
	deadline = now.Add(loop.Never)
	for _, f := range e.formats {
		f.direct = slices.DeleteFunc(f.direct, func(l *lane) bool { return l.caster.Empty() })
	}
	e.shareCeiling()
	e.agePushes(now)
	for l := range e.lanes() {
		deadline = loop.Earlier(deadline, l.caster.Fill(now, &l.batch))
	}
	deadline = loop.Earlier(loop.Earlier(deadline, e.turnCarousel(now)), e.callRoll(now))
	for _, j := range slices.Backward(e.jobs) { // one may end, and leave the slice
		e.closeDirect(now, j)
		deadline = loop.Earlier(deadline, e.releaseStream(now, j))
		if e.byTicket[j.file.Ticket().Number] == j {
			deadline = loop.Earlier(loop.Earlier(deadline, e.beacon(now, j)), e.review(now, j))
		}
	}
	if e.merging != nil {
		return nil, deadline
	}
	var transfers []*broadcast.Transfer
	for l := range e.lanes() {
		var due time.Time
		transfers, due = l.caster.Collect(now, &e.window, transfers)
		deadline = loop.Earlier(deadline, due)
	}
	senders, due := e.inbox.collect(now, &e.window)
	deadline = loop.Earlier(deadline, due)
	if e.window.Empty() {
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
