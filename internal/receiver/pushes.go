package receiver

import (
	"maps"
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// maxPushes bounds the table. Strangers get half, so that they cannot crowd a trusted sender out.
	maxPushes = 1 << 14
	// pushLife is how long an entry is kept after its ticket was last heard.
	pushLife = 10 * time.Second
	// firstNoticeGap has a lost notice repeated before the sender takes the push for finished.
	firstNoticeGap = 100 * time.Millisecond
	refusalCopies  = 5
	// orderTimeout is how long a push waits for an earlier one that is not heard.
	orderTimeout = 5 * time.Second

	takesNoMore = "the listener takes no more pushes"
)

// pushTable keeps the pushes that a listener hears and is not receiving. It tells their senders which it is too busy
// for and which it refuses, and keeps a pipe to the order in which they were sent.
type pushTable struct {
	local   *endpoint
	byKey   map[pushKey]*push
	sweptAt time.Time
}

type pushKey struct {
	server netip.AddrPort
	ticket uint32
}

type pushState int

const (
	settled pushState = iota // it is taken, finished or not for us
	waiting
	refusing
)

type push struct {
	state             pushState
	follows           uint32 // the ticket that its sender made before it
	firstHeard, heard time.Time
	reason            string // for refusing
	notices           int    // sent in this state
	noticeAt          time.Time
}

func (p *push) become(state pushState, reason string) {
	if p.state != state {
		p.state, p.reason, p.notices, p.noticeAt = state, reason, 0, time.Time{}
	}
}

// hear returns a ticket's entry, or nil if that would be one more than the limit.
func (t *pushTable) hear(now time.Time, from netip.AddrPort, m *wire.Ticket, limit int) *push {
	if now.Sub(t.sweptAt) > pushLife {
		t.sweptAt = now
		maps.DeleteFunc(t.byKey, func(_ pushKey, p *push) bool { return now.Sub(p.heard) > pushLife })
	}
	key := pushKey{from, m.Number}
	p := t.byKey[key]
	if p == nil {
		if len(t.byKey) >= limit {
			return nil
		}
		p = &push{firstHeard: now}
		t.byKey[key] = p
	}
	p.heard, p.follows = now, m.Follows
	return p
}

// isNext reports whether a push may be taken, because order does not matter or no earlier one of its sender is left.
func (t *pushTable) isNext(now time.Time, from netip.AddrPort, m *wire.Ticket) bool {
	if !t.local.config.InOrder || m.OneWay {
		return true
	}
	own := t.byKey[pushKey{from, m.Number}]
	// The count only ends a forged circle.
	for ticket, left := m.Follows, len(t.byKey); ticket != 0 && left >= 0; left-- {
		earlier := t.byKey[pushKey{from, ticket}]
		switch {
		case earlier == nil:
			return own != nil && now.Sub(own.firstHeard) > orderTimeout
		case earlier.state == waiting:
			return false
		}
		ticket = earlier.follows
	}
	return true
}

// settle notes a push that needs no more notices from here.
func (t *pushTable) settle(now time.Time, from netip.AddrPort, m *wire.Ticket) {
	if !t.local.config.InOrder {
		delete(t.byKey, pushKey{from, m.Number})
	} else if p := t.hear(now, from, m, maxPushes); p != nil {
		p.become(settled, "")
	}
}

// postpone tells a push's sender to wait for us.
func (t *pushTable) postpone(now time.Time, from netip.AddrPort, m *wire.Ticket) {
	if p := t.hear(now, from, m, maxPushes); p != nil {
		p.become(waiting, "")
		t.notify(now, from, m, p)
	}
}

// refuse tells a push's sender why we will not begin.
func (t *pushTable) refuse(now time.Time, from netip.AddrPort, m *wire.Ticket, reason string) {
	if p := t.hear(now, from, m, maxPushes/2); p != nil {
		p.become(refusing, reason)
		t.notify(now, from, m, p)
	}
}

// decline is for a push that is not wanted. If its sender was told to wait, that is taken back.
func (t *pushTable) decline(now time.Time, from netip.AddrPort, m *wire.Ticket) {
	if p := t.byKey[pushKey{from, m.Number}]; p != nil && p.state != settled {
		t.refuse(now, from, m, takesNoMore)
	} else {
		t.settle(now, from, m)
	}
}

// notify is prompted by the repeats of the ticket, so it needs no timer and ends with the push.
func (t *pushTable) notify(now time.Time, from netip.AddrPort, m *wire.Ticket, p *push) {
	if !m.CheckIn || now.Before(p.noticeAt) || p.state == refusing && p.notices >= refusalCopies {
		return
	}
	p.noticeAt = now.Add(min(firstNoticeGap<<min(p.notices, 8), wire.CheckInGap(1, 0)))
	t.sendNotice(now, pushKey{from, m.Number}, p)
}

func (t *pushTable) sendNotice(now time.Time, key pushKey, p *push) {
	m := t.local.presence()
	m.Ticket, m.Waiting, m.Refusing, m.Reason = key.ticket, p.state == waiting, p.state == refusing, p.reason
	m.Identity = t.local.identity(now, t.local.config.Host.Identity())
	// By way of the concentrator and directly in turn, since an older concentrator drops notices.
	to := key.server
	if p.notices%2 == 0 {
		to = t.local.relayOr(to)
	}
	p.notices++
	t.local.send(m, to)
}

// refuseWaiting tells all senders that wait for this listener that it has stopped.
func (t *pushTable) refuseWaiting(now time.Time) {
	for key, p := range t.byKey {
		if p.state == waiting && p.notices > 0 {
			p.become(refusing, takesNoMore)
			t.sendNotice(now, key, p) // once each way
			t.sendNotice(now, key, p)
		}
	}
	clear(t.byKey)
}
