package server

import (
	"crypto/hmac"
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

// This file serves receivers that multicast does not reach.

const (
	// maxDirect is how many receivers get unicast at once. More keep asking, and get it in their turn.
	maxDirect = 256
	// directLinger is how long a unicast route outlives its last report.
	directLinger = 10 * time.Second

	// Pushed tickets also go to the subnet's broadcast address, so that such a listener learns of them:
	// once a second, and in no more than one part in beaconShare of the rate.
	beaconGap   = time.Second
	beaconShare = 200
)

// cookie is what only somebody who receives at an address can know. So no stream goes to a forged one.
func (e *engine) cookie(address netip.AddrPort, ticket uint32) uint64 {
	mac := hmac.New(sha256.New, e.secret[:])
	fmt.Fprint(mac, address, ticket)
	return binary.BigEndian.Uint64(mac.Sum(nil)) | 1
}

// directLane returns the lane for a report that asks for unicast, or nil while it may not have one.
func (e *engine) directLane(now time.Time, from origin, j *job, m *wire.Report) *lane {
	f := from.format
	if cookie := e.cookie(from.address, m.Ticket); m.Direct.Cookie != cookie {
		e.reply(f, &wire.Cookie{Ticket: m.Ticket, Value: cookie}, unicast(from.address))
		return nil
	}
	at := slices.IndexFunc(f.direct, func(l *lane) bool { return l.to.Address == from.address })
	if at < 0 {
		if len(f.direct) >= maxDirect {
			return nil
		}
		at, f.direct = len(f.direct), append(f.direct, f.newLane(
			udp.Destination{Address: from.address, Interface: from.lane.to.Interface}, broadcast.Config{Direct: true}))
	}
	l := f.direct[at]
	l.caster.CutInto(m.Direct.MaxPiece)
	if j.routeOn(l) == nil {
		for _, r := range j.routes {
			r.transfer.Leave(now, m.Receiver)
		}
		why := "multicast does not reach it"
		if m.Direct.MaxPiece > 0 {
			why = "our packets are too large for the path to it; a smaller --block-size would serve it with the rest"
		}
		if e.complaints.Allow(now, "unicast "+from.address.Addr().String()) {
			e.logger.Warn("a receiver is served by unicast, because "+why, "receiver", from.address.Addr(), "name", j.file.Ticket().Name)
		}
	}
	return l
}

// closeDirect drops the job's unicast routes that have fallen quiet.
func (e *engine) closeDirect(now time.Time, j *job) {
	j.routes = slices.DeleteFunc(j.routes, func(r *route) bool {
		since, quiet := r.transfer.QuietSince()
		if !r.lane.caster.Direct() || !quiet || now.Sub(since) < directLinger {
			return false
		}
		stats := r.transfer.Stats()
		j.closed.Octets += stats.Octets
		j.closed.RepairOctets += stats.RepairOctets
		e.window.Closed = append(e.window.Closed, r.lane.caster.Remove(r.transfer))
		return true
	})
}

// beacon broadcasts a pushed ticket if that is due, and returns when it next is.
func (e *engine) beacon(now time.Time, j *job) time.Time {
	t := j.file.Ticket()
	if j.push == nil || t.OneWay || j.format.codec.Traits().Basic || j.routes[0].transfer.Stats().Started.IsZero() {
		return now.Add(loop.Never)
	}
	if now.Before(j.beaconAt) {
		return j.beaconAt
	}
	gap := beaconGap
	for _, l := range j.format.lanes {
		if !l.to.Interface.Broadcasts() || l.to.Address.Addr() == l.to.Interface.Broadcast() {
			continue
		}
		to := udp.Destination{Address: netip.AddrPortFrom(l.to.Interface.Broadcast(), l.to.Address.Port()), Interface: l.to.Interface}
		bytes := 0
		for page := range t.Pages() {
			e.reply(j.format, &page, to)
			bytes += 128 + page.DescriptionBytes() + 8*len(page.To)
		}
		gap = max(gap, time.Duration(float64(beaconShare*bytes*len(e.jobs))/l.caster.Rate()*float64(time.Second)))
	}
	j.beaconAt = now.Add(gap)
	return j.beaconAt
}

// pushedTicket answers a listener that asks this server what it is pushing. Its nonce picks one of the tickets,
// so that the answer is no longer than the question.
func (e *engine) pushedTicket(from origin, nonce uint32) {
	var pushes []*job
	for _, j := range e.jobs {
		if j.push != nil && j.format == from.format && !j.file.Ticket().OneWay && !j.routes[0].transfer.Stats().Started.IsZero() {
			pushes = append(pushes, j)
		}
	}
	if len(pushes) > 0 {
		pages := slices.Collect(pushes[int(nonce>>1&0x7fff)%len(pushes)].file.Ticket().Pages())
		e.reply(from.format, &pages[int(nonce>>16)%len(pages)], unicast(from.address))
	}
}
