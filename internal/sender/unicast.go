package sender

import (
	"cmp"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// maxUnicast is how many receivers get unicast at once. More keep asking, and get it in their turn.
	maxUnicast = 256
	// unicastLinger is how long a unicast route outlives its last report.
	unicastLinger = 10 * time.Second

	// Pushed tickets also go to each subnet's broadcast address, so that such a listener learns of them:
	// once a second, and in no more than one part in beaconShare of the rate.
	beaconGap   = time.Second
	beaconShare = 200
)

// unicaster serves receivers that multicast does not reach, or reaches too slowly.
type unicaster struct {
	secret [32]byte // behind cookies
	wires  *wireSet
	outbox *outbox
	log    *throttledLog

	announce netip.Addr // see Config
}

func newUnicaster(wires *wireSet, out *outbox, log *throttledLog, announce netip.Addr) unicaster {
	u := unicaster{wires: wires, outbox: out, log: log, announce: announce}
	rand.Read(u.secret[:])
	return u
}

// cookie is what only somebody who receives at an address can know. So no stream goes to a forged one.
func (u *unicaster) cookie(address netip.AddrPort, ticket uint32) uint64 {
	mac := hmac.New(sha256.New, u.secret[:])
	fmt.Fprint(mac, address, ticket)
	return binary.BigEndian.Uint64(mac.Sum(nil)) | 1
}

// laneFor returns the lane for a report that asks for unicast, or nil while it may not have one.
func (u *unicaster) laneFor(now time.Time, from origin, t *transfer, m *wire.Report) *lane {
	f := from.format
	if cookie := u.cookie(from.address, m.Ticket); m.Direct.Cookie != cookie {
		u.outbox.reply(from, &wire.Cookie{Ticket: m.Ticket, Value: cookie})
		return nil
	}
	at := slices.IndexFunc(f.unicast, func(l *lane) bool { return l.to.Address == from.address })
	if at < 0 {
		if len(f.unicast) >= maxUnicast {
			return nil
		}
		to := udp.Destination{Address: from.address, Interface: from.lane.to.Interface, Source: from.asked}
		at, f.unicast = len(f.unicast), append(f.unicast, u.wires.newLane(f, to, broadcast.Config{Direct: true}))
	}
	l := f.unicast[at]
	l.broadcaster.CutInto(m.Direct.MaxPiece)
	if t.routes.on(l) == nil {
		t.routes.leave(now, m.Receiver)
		if t.routes.steered(m.Receiver) {
			l.to.Source = cmp.Or(from.lane.source(), from.asked) // the receiver expects no other
			return l                                             // the trial has said why
		}
		why := "multicast does not reach it"
		if m.Direct.MaxPiece > 0 {
			why = "our packets are too large for the path to it; a smaller --block-size would serve it with the rest"
		}
		if address := from.address.Addr(); u.log.Allow(now, "unicast "+address.String()) {
			u.log.Warn("a receiver is served by unicast, because "+why, "receiver", address, "name", t.ticket().Name)
		}
	}
	return l
}

// noteReport takes a report that came from the interface of a group's lane, once its own route has had it.
func (u *unicaster) noteReport(now time.Time, from origin, group *lane, t *transfer, m *wire.Report) {
	if r := t.routes.on(from.lane); r != nil && from.lane != group {
		r.receiver = m.Receiver
	}
	r := t.routes.on(group)
	if r == nil || m.Receiver == 0 || !canChooseWays(t) {
		return
	}
	if r.ways == nil {
		r.ways = &wayChooser{unicast: u, transfer: t, lane: group, detour: broadcast.DetourOf(r.sending)}
	}
	r.ways.noteReport(now, from, m)
}

// steer sends a Steer, with its cookie, from the interface of a group's lane.
func (u *unicaster) steer(group *lane, to netip.AddrPort, m *wire.Steer) {
	m.Cookie = u.cookie(to, m.Ticket)
	way := udp.Destination{Address: to, Interface: group.to.Interface, Source: group.source()}
	u.outbox.send(group.format, m, way)
}

// takeTiming hands the answer to a train to its trial. The transfer may be nil.
func (u *unicaster) takeTiming(now time.Time, from origin, t *transfer, m *wire.Timing) {
	if t == nil || m.Cookie != u.cookie(from.address, m.Ticket) {
		return
	}
	for _, r := range t.routes.all { // it may come in by any card, and a trial takes only what it waits for
		if r.ways != nil && r.ways.trial != nil {
			r.ways.trial.take(now, from, m)
		}
	}
}

// beacon broadcasts a pushed ticket, one of so many that are open, if that is due. It returns when it next is.
func (u *unicaster) beacon(now time.Time, t *transfer, open int) time.Time {
	if !t.announced() || t.ticket().OneWay && !u.announce.IsValid() || !t.format.traits.HasDiscovery() {
		return now.Add(loop.Never)
	}
	if now.Before(t.beaconAt) {
		return t.beaconAt
	}
	gap := beaconGap
	if t.ticket().OneWay && t.push.held(now) {
		gap /= 8 // whoever misses these cannot ask for the start of the file
	}
	for _, l := range t.format.group {
		bytes := 0
		places := t.routes.beaconsOn(l)
		if u.announce.IsValid() && l.standsBy == nil {
			to := netip.AddrPortFrom(u.announce, l.to.Address.Port())
			places = append(places, udp.Destination{Address: to, Interface: l.to.Interface})
		}
		for _, to := range places {
			for page := range t.ticket().Pages() {
				u.outbox.send(t.format, &page, to)
				bytes += 128 + page.DescriptionBytes() + 8*len(page.To)
			}
		}
		gap = max(gap, time.Duration(float64(beaconShare*bytes*open)/l.broadcaster.Rate()*float64(time.Second)))
	}
	t.beaconAt = now.Add(gap)
	return t.beaconAt
}
