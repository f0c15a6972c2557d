package receiver

import (
	"maps"
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

// This file keeps the pushes that a listener hears and is not receiving. It tells their senders which it is too busy
// for and which it refuses, and holds a pipe to the order in which they were sent.

const (
	// maxOffers bounds them. Strangers get half, so that they cannot crowd a trusted sender out.
	maxOffers = 1 << 14
	// offerLife is how long one is kept after its ticket was last heard.
	offerLife = 10 * time.Second
	// firstNoticeGap has a lost notice repeated before the sender takes the push for finished.
	firstNoticeGap = 100 * time.Millisecond
	refusalCopies  = 5
	// orderPatience is how long a push waits for an earlier one that is not heard.
	orderPatience = 5 * time.Second
)

type offerState int

const (
	passedOver offerState = iota // it is taken, finished or not for us
	waiting
	refusing
)

type offerKey struct {
	server netip.AddrPort
	ticket uint32
}

type offer struct {
	state             offerState
	follows           uint32
	firstHeard, heard time.Time
	reason            string // for refusing
	notices           int    // sent in this state
	noticeAt          time.Time
}

type offers struct {
	byKey   map[offerKey]*offer
	sweptAt time.Time
}

// hear returns a ticket's entry, or nil if that would be one more than the limit.
func (all *offers) hear(now time.Time, from netip.AddrPort, m *wire.Ticket, limit int) *offer {
	if now.Sub(all.sweptAt) > offerLife {
		all.sweptAt = now
		maps.DeleteFunc(all.byKey, func(_ offerKey, o *offer) bool { return now.Sub(o.heard) > offerLife })
	}
	key := offerKey{from, m.Number}
	o := all.byKey[key]
	if o == nil {
		if len(all.byKey) >= limit {
			return nil
		}
		o = &offer{firstHeard: now}
		all.byKey[key] = o
	}
	o.heard, o.follows = now, m.Follows
	return o
}

// isNext reports whether no earlier push of the same sender is still to be taken.
func (all *offers) isNext(now time.Time, from netip.AddrPort, m *wire.Ticket) bool {
	own := all.byKey[offerKey{from, m.Number}]
	// The count only ends a forged circle.
	for ticket, left := m.Follows, len(all.byKey); ticket != 0 && left >= 0; left-- {
		earlier := all.byKey[offerKey{from, ticket}]
		switch {
		case earlier == nil:
			return own != nil && now.Sub(own.firstHeard) > orderPatience
		case earlier.state == waiting:
			return false
		}
		ticket = earlier.follows
	}
	return true
}

func (o *offer) become(state offerState, reason string) {
	if o.state != state {
		o.state, o.reason, o.notices, o.noticeAt = state, reason, 0, time.Time{}
	}
}

// passOver notes a push that needs nothing more from here.
func (r *Receiver) passOver(now time.Time, from netip.AddrPort, m *wire.Ticket) {
	if !r.config.InOrder {
		delete(r.offers.byKey, offerKey{from, m.Number})
	} else if o := r.offers.hear(now, from, m, maxOffers); o != nil {
		o.become(passedOver, "")
	}
}

// postpone tells a push's sender to wait for us.
func (r *Receiver) postpone(now time.Time, from netip.AddrPort, m *wire.Ticket) {
	if o := r.offers.hear(now, from, m, maxOffers); o != nil {
		o.become(waiting, "")
		r.notify(now, from, m, o)
	}
}

// refuse tells a push's sender why we will not begin.
func (r *Receiver) refuse(now time.Time, from netip.AddrPort, m *wire.Ticket, reason string) {
	if o := r.offers.hear(now, from, m, maxOffers/2); o != nil {
		o.become(refusing, reason)
		r.notify(now, from, m, o)
	}
}

// decline is for a push that is not wanted. If its sender was told to wait, that is taken back.
func (r *Receiver) decline(now time.Time, from netip.AddrPort, m *wire.Ticket) {
	if o := r.offers.byKey[offerKey{from, m.Number}]; o != nil && o.state != passedOver {
		r.refuse(now, from, m, takesNoMore)
	} else {
		r.passOver(now, from, m)
	}
}

const takesNoMore = "the listener takes no more pushes"

// notify is prompted by the repeats of the ticket, so it needs no timer and ends with the push.
func (r *Receiver) notify(now time.Time, from netip.AddrPort, m *wire.Ticket, o *offer) {
	if !m.CheckIn || now.Before(o.noticeAt) || o.state == refusing && o.notices >= refusalCopies {
		return
	}
	o.noticeAt = now.Add(min(firstNoticeGap<<min(o.notices, 8), wire.CheckInGap(1)))
	r.sendNotice(now, offerKey{from, m.Number}, o)
}

func (r *Receiver) sendNotice(now time.Time, key offerKey, o *offer) {
	m := r.presence(nil)
	m.Ticket, m.Waiting, m.Refusing, m.Reason = key.ticket, o.state == waiting, o.state == refusing, o.reason
	m.Identity = r.identity(now, r.config.Host.Identity())
	// Each way in turn, since a concentrator of the first release drops them.
	to := key.server
	if o.notices%2 == 0 {
		to = r.relayOr(to)
	}
	o.notices++
	r.send(m, to)
}

// releaseSenders tells all who wait for this listener that it has stopped.
func (r *Receiver) releaseSenders(now time.Time) {
	for key, o := range r.offers.byKey {
		if o.state == waiting && o.notices > 0 {
			o.become(refusing, takesNoMore)
			r.sendNotice(now, key, o)
			r.sendNotice(now, key, o)
		}
	}
	clear(r.offers.byKey)
}
