package server

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
)

// This file hands each packet that comes in to the part of the engine that it is for.

// origin is where a message came from.
type origin struct {
	format  *format
	lane    *lane
	address netip.AddrPort
	relay   netip.AddrPort // the concentrator that brought it, if one did
	arrival time.Time
}

func (e *engine) receive(now time.Time, p *udp.Packet) {
	if len(e.allow) > 0 && !slices.ContainsFunc(e.allow, func(allowed netip.Prefix) bool { return allowed.Contains(p.From.Addr().WithZone("")) }) {
		e.rejected++
		if e.complaints.Allow(now, "not allowed") {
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
		if wire.KeysDisagree(err) && len(p.Data) >= wire.MaxControl {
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
		e.takePresence(now, from, m)
	case *wire.KeyNotice:
		e.keyNotice = keyNotice{now, from.address.Addr(), m.Sealed}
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

// answerProbe returns a probe to its sender or to the group. It is one packet and no longer, so nothing is amplified.
func (e *engine) answerProbe(from origin, m *wire.Probe) {
	if m.Answer || from.relay.IsValid() {
		return
	}
	answer, to := *m, unicast(from.address)
	answer.Answer, answer.BlockSize, answer.Data = true, from.format.cut.BlockSize, from.lane.to.Address
	answer.Padding = min(m.Padding, answer.BlockSize)
	if m.ToGroup {
		to = from.lane.to
	}
	e.reply(from.format, &answer, to)
}
