package server

import (
	"cmp"
	"crypto/rand"
	"errors"
	"iter"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/throttle"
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

// format is one wire format that the server speaks.
type format struct {
	codec     wire.Codec
	cut       ticket.Cut
	port      uint16  // that its packets leave from
	lanes     []*lane // one for each interface
	direct    []*lane // each to one receiver
	roundWait time.Duration
	noPacking bool
}

// lane is one destination on one interface.
type lane struct {
	format *format
	to     udp.Destination
	caster *broadcast.Broadcaster
	batch  wire.Batch
}

type reply struct {
	format  *format
	message wire.Message
	to      udp.Destination
}

// origin is where a message came from.
type origin struct {
	format  *format
	lane    *lane
	address netip.AddrPort
	relay   netip.AddrPort // the concentrator that brought it, if one did
	arrival time.Time
}

// engine is the server's protocol logic. It takes packets, merged plans and the time, and gives back packets,
// windows to merge and its next deadline. It owns no socket, clock or goroutine.
type engine struct {
	formats []*format
	relays  *format // the native wire, on which concentrators speak whatever their receivers do
	logger  *slog.Logger

	ceiling float64 // for each interface, in octets a second
	allow   []netip.Prefix
	group   netip.Addr // unless it is the default
	secret  [32]byte   // behind cookies

	open      func(name string, cut ticket.Cut) (*ticket.File, error) // nil if nothing is offered
	onFolder  func(*wire.Request, origin)
	onList    func(*wire.ListRequest, origin)
	onReceipt func(Receipt)

	jobs       []*job
	byTicket   map[uint32]*job
	roll       roll
	register   register
	totals     control.Totals // the octets in it are those of closed jobs
	replies    []reply
	rejected   uint64
	complaints throttle.Throttle

	window  nakagg.Window
	inbox   inbox
	merging *merge
}

// merge is a window that the aggregator has, with what waits on it.
type merge struct {
	window    nakagg.Window
	transfers []*broadcast.Transfer
	senders   []origin // of each receipt in the window
}

func newEngine(logger *slog.Logger) *engine {
	e := &engine{logger: logger, byTicket: map[uint32]*job{}}
	rand.Read(e.secret[:])
	return e
}

func (f *format) newLane(to udp.Destination, config broadcast.Config) *lane {
	config.Lane, config.Codec = to.Interface.Name+"/"+to.Address.String(), f.codec
	config.Overhead, config.RoundWait, config.NoPacking = udp.Overhead(to.Address.Addr()), f.roundWait, f.noPacking
	return &lane{format: f, to: to, caster: broadcast.New(config)}
}

// laneFor returns the lane that serves an address, heard on an interface. A return path may be another link
// altogether, so an address on none of them is served by the first.
func (f *format) laneFor(address netip.Addr, heardOn int) *lane {
	at := slices.IndexFunc(f.lanes, func(l *lane) bool { return l.to.Interface.Index == heardOn })
	if at < 0 {
		at = slices.IndexFunc(f.lanes, func(l *lane) bool { return l.to.Interface.Reaches(address) })
	}
	return f.lanes[max(at, 0)]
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
	if e.reply(from.format, m, unicast(from.address)); toGroup {
		e.reply(from.format, m, from.lane.to)
	}
}

func (e *engine) receive(now time.Time, p *udp.Packet) {
	if len(e.allow) > 0 && !slices.ContainsFunc(e.allow, func(allowed netip.Prefix) bool { return allowed.Contains(p.From.Addr().WithZone("")) }) {
		if e.rejected++; e.complaints.Allow(now, "not allowed") {
			e.logger.Info("a machine outside --allow is ignored", "address", p.From.Addr())
		}
		return
	}
	for _, f := range e.formats {
		message, err := f.codec.Decode(p.Data)
		if err == nil {
			e.handle(now, origin{format: f, lane: f.laneFor(p.From.Addr(), p.Interface), address: p.From, arrival: p.Arrival}, message)
			return
		}
		if keyed := errors.Is(err, wire.ErrWrongKey) || errors.Is(err, wire.ErrNeedsKey) || errors.Is(err, wire.ErrNotSealed); keyed && len(p.Data) >= wire.MaxControl {
			e.reply(f, &wire.KeyNotice{Sealed: f.codec.Traits().Sealed}, unicast(p.From))
			if e.complaints.Allow(now, "key") {
				e.logger.Warn("cannot read a client", "address", p.From.Addr(), "error", err)
			}
		}
	}
	if f := e.formats[0]; f.codec.Traits().Rounds {
		if message, _ := e.relays.codec.Decode(p.Data); message != nil {
			if bundle, ok := message.(*wire.Bundle); ok {
				e.handle(now, origin{format: f, lane: f.lanes[0], address: p.From, arrival: p.Arrival}, bundle)
				return
			}
		}
	}
	e.rejected++
}

func (e *engine) handle(now time.Time, from origin, message wire.Message) {
	basic := from.format.codec.Traits().Basic
	switch m := message.(type) {
	case *wire.Report:
		if basic && !from.relay.IsValid() {
			// A request may come from a new port each time.
			m.Receiver = nakagg.ReceiverAt(netip.AddrPortFrom(from.address.Addr(), 0))
		}
		e.takeReport(now, from, m)
	case *wire.Receipt:
		if basic && !from.relay.IsValid() {
			m.Receiver = nakagg.ReceiverAt(from.address)
		}
		if !basic || e.byTicket[m.Ticket] != nil || from.relay.IsValid() {
			e.takeReceipt(now, from, m)
		}
	case *wire.Bundle:
		e.reply(e.relays, &wire.Ack{}, unicast(from.address)) // so that the concentrator knows that we are here
		from.relay = from.address
		for _, item := range m.Items {
			from.address = netip.AddrPortFrom(cmp.Or(item.From, from.relay.Addr()), 0)
			e.handle(now, from, item.Message)
		}
	case *wire.Request:
		if m.Name == "" && !basic {
			e.pushedTicket(from, m.Nonce)
		} else if j := e.pushNamed(m.Name); j != nil && !basic {
			answer := *j.file.Ticket()
			answer.Answers, answer.To = m.Nonce, nil
			e.answerTo(from, m.ToGroup, &answer)
		} else if e.open != nil {
			e.answerTo(from, m.ToGroup, e.answer(now, from, m))
		}
	case *wire.Presence:
		e.notePresence(now, from.address.Addr(), m)
	case *wire.Probe:
		e.answerProbe(from, m)
	case *wire.ListRequest:
		if e.onList != nil {
			e.onList(m, from)
		}
	}
}

func (e *engine) takeReport(now time.Time, from origin, m *wire.Report) {
	j := e.byTicket[m.Ticket]
	e.totals.Reports++
	switch {
	case j != nil && j.outruns(m):
		e.reply(from.format, &wire.Refusal{Ticket: m.Ticket, Cause: wire.Outrun}, unicast(from.address))
	case j != nil && j.format == from.format:
		if m.Direct.Wanted && !from.relay.IsValid() && !j.file.Ticket().OneWay {
			if l := e.directLane(now, from, j, m); l != nil {
				from.lane = l
			} else {
				m.Runs, m.Wants = nil, nil // the group would be sent them in vain
			}
		}
		j.report(now, from, m)
		e.noteReport(now, from.address.Addr(), j, m)
	case j == nil && from.relay.IsValid():
		e.reply(from.format, &wire.Refusal{Ticket: m.Ticket, Cause: wire.NoSuchTicket}, from.lane.to)
	case j == nil:
		e.reply(from.format, &wire.Refusal{Ticket: m.Ticket, Cause: wire.NoSuchTicket}, unicast(from.address))
	}
}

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
	return e.ticketOrRefusal(now, from, m, j, err)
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

func (e *engine) add(now time.Time, f *format, file *ticket.File) *job {
	j := newJob(now, f, file, &e.roll)
	if leftOut := file.LeftOut(); leftOut != "" && (file.Ticket().Push || e.complaints.Allow(now, file.Ticket().Name)) {
		e.logger.Warn("left out of the folder "+file.Ticket().Name, "names", leftOut)
	}
	if file.Ticket().Group = e.group; file.Ticket().Push && f.codec.Traits().Signs {
		file.Ticket().Issued = now.Truncate(time.Microsecond)
	}
	e.jobs, e.byTicket[file.Ticket().Number] = append(e.jobs, j), j
	e.window.Transfers = append(e.window.Transfers, nakagg.Transfer{ID: j.id, Ticket: *file.Ticket(), Created: now})
	return j
}

func (e *engine) lanes() iter.Seq[*lane] {
	return func(yield func(*lane) bool) {
		for _, f := range e.formats {
			for _, lanes := range [...][]*lane{f.lanes, f.direct} {
				for _, l := range lanes {
					if !yield(l) {
						return
					}
				}
			}
		}
	}
}

// step fills each lane's batch with what may be sent now, and returns a window to merge, if there is one,
// and when to call again. The batches and replies are the caller's to send and empty.
func (e *engine) step(now time.Time) (window *nakagg.Window, deadline time.Time) {
	deadline = now.Add(never)
	for _, f := range e.formats {
		f.direct = slices.DeleteFunc(f.direct, func(l *lane) bool { return l.caster.Empty() })
	}
	e.shareCeiling()
	for l := range e.lanes() {
		deadline = earlier(deadline, l.caster.Fill(now, &l.batch))
	}
	deadline = earlier(earlier(deadline, e.turnCarousel(now)), e.callRoll(now))
	for _, j := range slices.Backward(e.jobs) { // one may end, and leave the slice
		e.closeDirect(now, j)
		if deadline = earlier(deadline, e.releaseStream(now, j)); e.byTicket[j.file.Ticket().Number] == j {
			deadline = earlier(earlier(deadline, e.beacon(now, j)), e.review(now, j))
		}
	}
	if e.merging != nil {
		return nil, deadline
	}
	var transfers []*broadcast.Transfer
	for l := range e.lanes() {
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
