package sender

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
)

// origin is where a message came from.
type origin struct {
	format  *format
	lane    *lane // that serves it
	card    *lane // of the interface that it came in by
	address netip.AddrPort
	asked   netip.Addr     // our address that it was sent to, if it was sent to one
	relay   netip.AddrPort // the concentrator that brought it, if one did
	arrival time.Time
}

func (o origin) relayed() bool {
	return o.relay.IsValid()
}

// back is the way to answer. Firewalls and NAT pass an answer only from the address that was asked.
func (o origin) back() udp.Destination {
	return udp.Destination{Address: o.address, Source: o.asked}
}

// Receive hands a packet to the part of the engine that it is for. It keeps none of the packet's bytes.
func (e *Engine) Receive(now time.Time, p *udp.Packet) {
	if e.stopped != nil {
		return
	}
	if !udp.Allowed(e.config.Allow, p.From.Addr()) {
		e.totals.Rejected++
		if e.log.Allow(now, "not allowed") {
			e.log.Info("a machine outside --allow is ignored", "address", p.From.Addr())
		}
		return
	}
	from := origin{address: p.From, asked: p.To, arrival: p.Arrival}
	for _, f := range e.wires.formats {
		message, err := f.Codec.Decode(p.Data)
		if err == nil {
			from.format, from.card = f, f.laneFor(p.From.Addr(), p.Interface)
			from.lane = from.card.carrier()
			e.handle(now, from, message)
			return
		}
		if wire.KeysDisagree(err) && len(p.Data) >= wire.MaxControl {
			e.outbox.send(f, &wire.KeyNotice{Sealed: f.traits.Sealed}, from.back())
			if e.log.Allow(now, "key") {
				e.log.Warn("cannot read a client", "address", p.From.Addr(), "error", err)
			}
		}
	}
	// A concentrator bundles on the native wire what its receivers said on a classic one.
	if f := e.wires.formats[0]; f != e.wires.relays && f.traits.CanPush() {
		message, _ := e.wires.relays.Codec.Decode(p.Data)
		if bundle, ok := message.(*wire.Bundle); ok {
			from.format, from.card, from.lane = f, f.group[0], f.group[0].carrier()
			e.handle(now, from, bundle)
			return
		}
	}
	if wire.IsUdpcastReceiver(p.Data) && e.log.Allow(now, "udpcast") {
		e.log.Warn(wire.UdpcastReceiverWarning, "address", p.From.Addr())
	}
	e.totals.Rejected++
}

func (e *Engine) handle(now time.Time, from origin, message wire.Message) {
	anonymous := !from.format.traits.HasIdentities() && !from.relayed()
	switch m := message.(type) {
	case *wire.Report:
		if anonymous {
			// A request may come from a new port each time.
			m.Receiver = nakagg.ReceiverAt(netip.AddrPortFrom(from.address.Addr(), 0))
		}
		e.takeReport(now, from, m)
	case *wire.Receipt:
		if anonymous {
			m.Receiver = nakagg.ReceiverAt(from.address)
		}
		if t := e.transfers.byTicket[m.Ticket]; t != nil || !anonymous {
			e.inbox.addReceipt(now, from, t, m)
		}
	case *wire.Bundle:
		e.outbox.send(e.wires.relays, &wire.Ack{}, from.back()) // so that the concentrator knows that we are here
		from.relay = from.address
		for _, item := range m.Items {
			from.address = netip.AddrPortFrom(cmp.Or(item.From, from.relay.Addr()), 0)
			e.handle(now, from, item.Message)
		}
	case *wire.Request:
		if m.Name != "" {
			from.lane.hear(now, from) // before it can settle on another subnet's source address
		}
		e.pulls.takeRequest(from, m)
	case *wire.ListRequest:
		e.pulls.takeListRequest(from, m)
	case *wire.Presence:
		e.takePresence(now, from, m)
	case *wire.KeyNotice:
		e.keyNotice = keyNotice{now, from.address.Addr(), m.Sealed}
	case *wire.Timing:
		e.unicast.takeTiming(now, from, e.transfers.byTicket[m.Ticket], m)
	case *wire.Start:
		if p := e.PushWithTicket(m.Ticket); p != nil && p.options.Held {
			p.Start()
		}
	case *wire.Probe:
		answerProbe(&e.outbox, from, m)
	}
}

// takeReport takes a receiver's progress and its NAKs. On the classic wires, it is a PARREQ or a FULREQ.
func (e *Engine) takeReport(now time.Time, from origin, m *wire.Report) {
	t := e.transfers.byTicket[m.Ticket]
	e.totals.Reports++
	switch {
	case t == nil && from.relayed():
		e.outbox.send(from.format, &wire.Refusal{Ticket: m.Ticket, Cause: wire.NoSuchTicket}, from.lane.to)
	case t == nil:
		e.outbox.reply(from, &wire.Refusal{Ticket: m.Ticket, Cause: wire.NoSuchTicket})
	case t.hasDroppedNeeded(m):
		e.outbox.reply(from, &wire.Refusal{Ticket: m.Ticket, Cause: wire.Outrun})
	case t.format == from.format:
		group := t.routes.laneFor(from, m)
		group.hear(now, from)
		from.lane = group
		if m.Direct.Wanted && !from.relayed() && !t.ticket().OneWay {
			if l := e.unicast.laneFor(now, from, t, m); l != nil {
				from.lane = l
			} else {
				m.Runs, m.Wants = nil, nil // the group would be sent them in vain
			}
		}
		t.takeReport(now, from, m)
		e.unicast.noteReport(now, from, group, t, m)
		e.machines.noteReport(now, from.address.Addr(), &e.transfers, m)
	}
}

// takePresence gives a push the word of a receiver that has begun on it, waits for it or refuses it.
func (e *Engine) takePresence(now time.Time, from origin, m *wire.Presence) {
	address := from.address.Addr()
	e.machines.notePresence(now, address, &e.transfers, m)
	t := e.transfers.byTicket[m.Ticket]
	if t == nil || !t.ticket().CheckIn || !m.Receiving && !m.Waiting && !m.Refusing {
		return
	}
	p, counted := t.peers.identify(now, m.Receiver, m.Identity, address)
	e.machines.hear(now, m.Receiver, address).identity = p.id
	switch {
	case !counted:
	case !m.Refusing:
		t.checkIn(now, p, m)
	case p.outcome == Silent:
		t.peers.hear(now, p)
		e.inbox.add(receiptSender{origin: from, process: m.Receiver, awaitedBy: t}, nakagg.Receipt{
			Ticket: m.Ticket, Receiver: p.id, Host: m.Host, Address: address,
			Outcome: string(Refused), Detail: m.Reason, At: now,
		})
	}
}

// answerProbe returns a probe to its sender or to the group. It is one packet and no longer, so nothing is amplified.
func answerProbe(out *outbox, from origin, m *wire.Probe) {
	if m.Answer || from.relayed() {
		return
	}
	answer := *m
	answer.Answer, answer.BlockSize, answer.Data = true, from.format.Cut.BlockSize, from.lane.to.Address
	answer.Padding = min(m.Padding, answer.BlockSize)
	if m.ToGroup {
		out.send(from.format, &answer, from.lane.to)
	} else {
		out.reply(from, &answer)
	}
}
