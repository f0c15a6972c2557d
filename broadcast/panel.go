package broadcast

import (
	"math"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/pace"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// seats go to the receivers with the lowest tags. Tags are random, so these are a fair sample of any group,
	// and how low they lie tells its size.
	seats = 6
	// guestSeats go to receivers that lose guestLoss more than the sample does.
	guestSeats = 2
	guestLoss  = 0.08

	// A member that misses silentPolls in a row, over at least silentTime, loses its seat.
	silentPolls = 12
	silentTime  = 300 * time.Millisecond
	// While nobody else is heard either, there is nobody to hurry for. The member may only be short of processor
	// time, and sending on without it would overrun it.
	aloneTime = 2 * time.Second

	// unknownAudience sets the first invitation where nobody said how many to expect.
	unknownAudience = 4096
)

// panel is the few receivers of a transfer that answer every poll. The rate follows them,
// so feedback does not grow with the group. All others speak only when they need something.
type panel struct {
	members []*member

	invite    uint32
	invitedAt time.Time
	expected  int // by the user, less those who have finished
	counted   int // by the tags

	roundTrip  time.Duration
	randomLoss float64
	leastRoom  int
}

func (p *panel) expect(audience int) {
	p.expected, p.leastRoom = audience, math.MaxInt32
	if audience == 0 {
		audience = unknownAudience
	}
	p.invite = uint32(min(2*seats/float64(audience), 1) * math.MaxUint32)
}

// audience is about how many receivers have yet to finish.
func (p *panel) audience() int {
	return max(p.expected, p.counted, len(p.members), 1)
}

func (p *panel) deserted() bool {
	return len(p.members) == 0 && p.invite == math.MaxUint32
}

func (p *panel) leave(id wire.ReceiverID) {
	p.members = slices.DeleteFunc(p.members, func(m *member) bool { return m.id == id })
	p.expected = max(p.expected-1, 0)
}

// census returns how many regular seats are taken, the member with the highest tag among them,
// and the guest that loses least.
func (p *panel) census() (regular int, highest, mildest *member) {
	for _, m := range p.members {
		if m.path.Guest {
			if mildest == nil || m.worstLoss < mildest.worstLoss {
				mildest = m
			}
			continue
		}
		regular++
		if highest == nil || m.id > highest.id {
			highest = m
		}
	}
	return regular, highest, mildest
}

// seat returns the member that sent a report, giving it a seat if it is due one.
func (p *panel) seat(now time.Time, r *wire.Report, lagging bool, rate float64) *member {
	var m *member
	if i := slices.IndexFunc(p.members, func(m *member) bool { return m.id == r.Receiver }); i >= 0 {
		m = p.members[i]
	} else {
		m = p.admit(r, lagging, rate)
	}
	if m == nil {
		return nil
	}
	m.heard, m.missed, m.loss, m.lagging = now, 0, r.Loss.Float(), lagging
	m.worstLoss = max(m.worstLoss, m.loss)
	return m
}

func (p *panel) admit(r *wire.Report, lagging bool, rate float64) *member {
	regular, highest, mildest := p.census()
	var leaving *member
	guest := false
	switch {
	case regular < seats:
	case r.Receiver < highest.id:
		leaving = highest
	case lagging || r.Loss.Float() < p.sampleLoss()+guestLoss:
		return nil
	case len(p.members)-regular < guestSeats:
		guest = true
	case r.Loss.Float() > mildest.worstLoss:
		guest, leaving = true, mildest
	default:
		return nil
	}
	m := &member{id: r.Receiver, path: pace.NewPath(rate)}
	m.path.Guest = guest
	p.members = append(slices.DeleteFunc(p.members, func(m *member) bool { return m == leaving }), m)
	return m
}

// sampleLoss is the mean loss in the regular seats, laggards apart.
func (p *panel) sampleLoss() float64 {
	sum, n := 0.0, 0.0
	for _, m := range p.members {
		if !m.path.Guest && !m.lagging {
			sum, n = sum+m.loss, n+1
		}
	}
	return sum / max(n, 1)
}

// review frees the seats of the silent, sums up the rest, and widens or narrows the invitation.
func (p *panel) review(now, lastHeard time.Time, poll uint32, gathering bool) {
	p.members = slices.DeleteFunc(p.members, func(m *member) bool {
		if m.lastPoll != poll {
			m.lastPoll, m.missed = poll, m.missed+1
		}
		patience := silentTime
		if lastHeard.Sub(m.heard) < silentTime/2 {
			patience = aloneTime
		}
		silent := m.missed > silentPolls && now.Sub(m.heard) > max(patience, 4*m.path.RoundTrip())
		return silent || m.path.Guest && m.lagging
	})
	p.sumUp()

	regular, highest, _ := p.census()
	step := max(2*time.Millisecond, p.roundTrip+p.roundTrip/4)
	if p.roundTrip == 0 && p.expected > 0 && !gathering {
		step = time.Second // enough are invited already, and their answers may be a long way off
	}
	switch {
	case regular == seats && !gathering:
		p.invite, p.invitedAt = highest.id.Tag(), now
		p.counted = int((seats - 1) * math.MaxUint32 / (float64(p.invite) + 1))
	case p.invitedAt.IsZero():
		p.invitedAt = now
	case now.Sub(p.invitedAt) < step:
	case p.invite == math.MaxUint32:
		p.counted = 0 // everybody has been asked, so the members are all that there are
	default:
		p.invite, p.invitedAt = uint32(min(4*float64(p.invite)+4, math.MaxUint32)), now
	}
}

func (p *panel) sumUp() {
	var roundTrip time.Duration
	var lossSum, known float64
	p.leastRoom = math.MaxInt32
	for _, m := range p.members {
		if m.lagging || m.path.RoundTrip() == 0 {
			continue
		}
		roundTrip, p.leastRoom = max(roundTrip, m.path.RoundTrip()), min(p.leastRoom, m.room)
		if loss, ok := m.path.RandomLoss(); ok && !m.path.Guest {
			lossSum, known = lossSum+loss, known+1
		}
	}
	if roundTrip > 0 {
		p.roundTrip = roundTrip
	}
	if known > 0 {
		p.randomLoss = lossSum / known
	}
}

// confirmed is how many visits to stripes some member has reported on, or all of them where there is none to report.
func (p *panel) confirmed(begun int) int {
	if len(p.members) == 0 {
		return begun
	}
	most := 0
	for _, m := range p.members {
		most = max(most, m.acked.services)
	}
	return most
}
