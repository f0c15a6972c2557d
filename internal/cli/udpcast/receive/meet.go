package receive

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/udpcast"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

// This file finds the sender. Only its ticket says where the data goes, and which session it is.

const (
	// A sender on this subnet announces itself, so the search slows down.
	firstSearchGap, maxSearchGap = 50 * time.Millisecond, time.Second
	// probeAfter is how many searches go unanswered before a real udpcast is looked for.
	probeAfter = 5
	// rejoinEvery searches, a switch that has no querier is reminded of the meeting group.
	rejoinEvery = 60
	// strangerWait is how long a sender with several addresses may take to answer from the one that was asked.
	strangerWait = 2 * maxSearchGap
)

// offer is a session that a sender announces.
type offer struct {
	udpcast.Session
	ticket *wire.Ticket
	sender netip.AddrPort
}

// meeting is the socket on which sessions are heard of.
type meeting struct {
	options *options
	out     *cli.Output
	network udp.Network
	conn    *udp.Conn

	strangerAt     time.Time // when a sender other than the named one was first heard
	strangerIsTold bool
}

// meet returns the first session that is wanted.
func (o *options) meet(ctx context.Context, out *cli.Output, wanted func(udpcast.Session) bool) (offer, error) {
	m := &meeting{options: o, out: out}
	var err error
	m.network, err = udp.FindNetwork(udp.Choice{
		Interfaces: o.Interface, Group: o.MeetingGroup(), Receives: true, Patient: true,
	})
	if err != nil {
		return offer{}, err
	}
	m.conn, err = udp.Open(udp.Options{
		Address: udp.Any(o.MeetingGroup(), o.ReceiverPort()), Shared: true, TTL: o.TTL, WantInterface: true,
		Group: o.MeetingGroup(), Interfaces: m.network.Interfaces,
	})
	if errors.Is(err, udp.ErrPortInUse) {
		err = fmt.Errorf("%w; stop the program that has it, or give both ends another --portbase", err)
	}
	if err != nil {
		return offer{}, err
	}
	defer m.conn.Close()
	out.Printf("waiting for a sender on port %d", o.ReceiverPort())
	return m.await(ctx, wanted)
}

func (m *meeting) await(ctx context.Context, wanted func(udpcast.Session) bool) (offer, error) {
	watcher, heard := udp.Watch(), make(chan udp.Packet)
	defer watcher.Close()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	go m.read(ctx, heard)
	searches, gap, warned, oursHeard := 0, firstSearchGap, false, false
	for search := time.After(0); ; {
		select {
		case <-ctx.Done():
			return offer{}, context.Cause(ctx)
		case inventory := <-watcher.Changes:
			m.network = m.network.Follow(inventory)
			_ = m.conn.Follow(m.network.Interfaces) // broadcasts are heard without
		case <-search:
			searches++
			m.search(searches, oursHeard)
			search, gap = time.After(gap), min(2*gap, maxSearchGap)
		case p := <-heard:
			found, ok := m.offerIn(&p)
			oursHeard = oursHeard || ok
			if ok && wanted(found.Session) && m.isFromNamedHost(found) {
				return found, nil
			}
			if wire.IsUdpcastSender(p.Data) && !warned {
				warned = true
				m.out.Alertf("the sender at %v runs the real udpcast, whose data cfdp cannot take; "+
					"replace its udp-sender with cfdpsrv", p.From.Addr())
			}
		}
	}
}

// isFromNamedHost keeps the sessions of two servers on one port apart, where the meeting address names one. It answers
// from that address, whichever it announces from. One that cannot be asked is taken from any.
func (m *meeting) isFromNamedHost(found offer) bool {
	named := m.options.Meeting
	isBroadcast := func(subnet *udp.Interface) bool { return subnet.Broadcast() == named }
	namesNoSender := func(i *udp.Interface) bool { return i.Has(named) || slices.ContainsFunc(i.Subnets(), isBroadcast) }
	if !named.IsGlobalUnicast() || found.sender.Addr() == named || m.options.passive || found.ticket.OneWay ||
		slices.ContainsFunc(m.network.Interfaces, namesNoSender) {
		return true
	}
	switch {
	case m.strangerAt.IsZero():
		m.strangerAt = time.Now()
		m.search(1, true)
	case time.Since(m.strangerAt) > strangerWait && !m.strangerIsTold:
		m.strangerIsTold = true
		m.out.Alertf("the sender at %v is ignored, since --mcast-rdv-address names %v", found.sender.Addr(), named)
	}
	return false
}

// read passes on copies of what arrives.
func (m *meeting) read(ctx context.Context, heard chan<- udp.Packet) {
	for packets, _, err := m.conn.Read(); err == nil; packets, _, err = m.conn.Read() {
		for _, p := range packets {
			p.Data = slices.Clone(p.Data)
			select {
			case heard <- p:
			case <-ctx.Done():
				return
			}
		}
	}
}

func (m *meeting) offerIn(p *udp.Packet) (found offer, ok bool) {
	cameIn := func(i *udp.Interface) bool { return i.Index == p.Interface }
	if p.Interface != 0 && m.options.Interface != "" && !slices.ContainsFunc(m.network.Interfaces, cameIn) {
		return found, false
	}
	message, _ := new(native.Codec).Decode(p.Data) // anything may arrive
	found.ticket, ok = message.(*wire.Ticket)
	if ok {
		found.sender = p.From
		found.Session, ok = udpcast.SessionOf(found.ticket.Meta)
	}
	return found, ok
}

func (m *meeting) search(number int, oursHeard bool) {
	o := m.options
	if number%rejoinEvery == 0 {
		_ = m.conn.Join(m.network.Interfaces) // broadcasts are heard without
	}
	if o.passive {
		return
	}
	packets := [][]byte{new(native.Codec).Append(nil, &wire.Request{Nonce: uint32(number)})}
	if number == probeAfter && !oursHeard {
		packets = append(packets, wire.UdpcastSenderProbe()...)
	}
	o.Greet(m.conn, m.network.Interfaces, o.SenderPort(), packets...)
}
