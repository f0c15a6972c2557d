package sender

import (
	"cmp"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file has several cards on one LAN carry one copy. The best card's lane is the carrier, and the others stand by.
// A common subnet is only a sign of a common LAN, so a card that stands by still serves those who hear no other.

// carrier returns the lane that sends to this one's LAN, which is mostly itself.
func (l *lane) carrier() *lane {
	if l.standsBy != nil {
		return l.standsBy
	}
	return l
}

// cutOff reports whether the lane's card is gone, or has lost its link while another on its LAN has one.
func (l *lane) cutOff() bool {
	return l.gone || !l.to.Interface.HasLink() && l.carrier().to.Interface.HasLink()
}

// shareLANs chooses the carriers, and offers the open pushes on each LAN that lacks them.
// It must follow every change of a wire's lanes or of their addresses.
func (e *Engine) shareLANs(now time.Time, f *format) {
	e.chooseCarriers(f)
	for _, t := range e.transfers.all {
		if t.format != f || t.push == nil {
			continue
		}
		sending, due := t.push.sendingOnNewLAN()
		for _, l := range f.group {
			if due && l.standsBy == nil && t.routes.onLAN(l) == nil {
				t.addRoute(now, l, sending)
			}
		}
	}
}

// sendingOnNewLAN says how a push that has begun goes on another LAN, if it does. Receivers that are polled ask for
// what they lack. Others get every pass, unless the push has made its last; a carousel comes to them at its next turn.
func (p *Push) sendingOnNewLAN() (sending broadcast.Options, due bool) {
	t, sending := p.transfer, p.sending()
	switch {
	case !t.ticket().OneWay && t.format.traits.HasPolls():
		sending.Passes, sending.Parity, sending.Resume = 1, 0, true
	case p.turning():
		sending.Passes = 0
	case !t.routes.passing():
		return sending, false
	}
	return sending, true
}

func (e *Engine) chooseCarriers(f *format) {
	var shared []*lane
	ranks := map[*lane]int{}
	for _, l := range f.group {
		isTwin := func(other *lane) bool { return other != l && other.to.Interface.SharesLAN(l.to.Interface) }
		if !slices.ContainsFunc(f.group, isTwin) {
			l.standsBy = nil
			continue
		}
		shared = append(shared, l)
		if e.config.Rank != nil {
			ranks[l] = e.config.Rank(l.to.Interface)
		}
	}
	slices.SortStableFunc(shared, func(a, b *lane) int { return ranks[b] - ranks[a] })
	for at, l := range shared {
		better := slices.IndexFunc(shared[:at], func(other *lane) bool {
			return other.standsBy == nil && other.to.Interface.SharesLAN(l.to.Interface)
		})
		if better < 0 {
			l.standsBy = nil
		} else if l.standsBy != shared[better] {
			l.standsBy = shared[better]
			e.log.Info("two interfaces are on one subnet, so one sends for both",
				"sending", l.standsBy.to.Interface.Name, "spare", l.to.Interface.Name)
		}
	}
}

// onLAN returns the first route to the group on a lane's LAN, or nil. A transfer stays on the card that it began on,
// while that works.
func (s *routeSet) onLAN(l *lane) *route {
	for _, r := range s.all {
		if r.lane.carrier() == l.carrier() && (r.lane == l.carrier() || !r.lane.cutOff()) {
			return r
		}
	}
	return nil
}

// laneFor returns the group's lane that a report is for, whichever card it came in by.
func (s *routeSet) laneFor(from origin, m *wire.Report) *lane {
	for _, r := range s.all {
		if !r.lane.broadcaster.Direct() && !r.lane.cutOff() && broadcast.Answers(m, r.sending) {
			return r.lane
		}
	}
	if m.Direct.Wanted && !m.Polled {
		return from.card // the carrier may not reach it
	}
	if r := s.onLAN(from.card); r != nil {
		return r.lane
	}
	return from.lane
}

// beaconsOn returns where a push's ticket goes by a lane's card, besides what the route there sends.
func (s *routeSet) beaconsOn(l *lane) []udp.Destination {
	r := s.onLAN(l)
	if r == nil || s.on(l) != nil {
		return l.subnetBroadcasts()
	}
	// With the other card's address, so that those who hear both cards know one sender.
	to := l.to
	to.Source = cmp.Or(r.lane.to.Source, r.lane.firstAddress())
	return []udp.Destination{to}
}
