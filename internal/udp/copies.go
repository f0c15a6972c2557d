package udp

import (
	"net/netip"
	"time"
)

const (
	// cardSilence is how long a card may bring nothing of a sender before another takes over. A receiver asks for
	// unicast after about twice that.
	cardSilence = 200 * time.Millisecond
	// maxFlows bounds what a CopyFilter remembers, of senders and of cards.
	maxFlows = 256
)

// CopyFilter is for a machine with several cards on one LAN, each of which brings a copy of what is sent to a group.
// It keeps to one card for each sender: the best that brings anything.
type CopyFilter struct {
	Rank func(index int) int // of a card; asked once, when it first brings a copy

	flows map[flow]*flowCard
	ranks map[int]int

	last     flow // most packets are of the flow before, and need no look-up
	lastCard *flowCard
}

// flow keeps broadcasts apart, since a card may get those and no multicast.
type flow struct {
	from      netip.AddrPort
	multicast bool
}

type flowCard struct {
	index   int
	heardAt time.Time
}

// IsCopy reports whether a packet should be dropped, because another card brings the same.
func (f *CopyFilter) IsCopy(p *Packet) bool {
	if p.Interface == 0 || p.To.IsValid() {
		return false
	}
	card := f.cardFor(p)
	if card.index != p.Interface && p.Arrival.Sub(card.heardAt) < cardSilence &&
		f.rank(p.Interface) <= f.rank(card.index) {
		return true
	}
	card.index, card.heardAt = p.Interface, p.Arrival
	return false
}

func (f *CopyFilter) cardFor(p *Packet) *flowCard {
	key := flow{p.From, p.Multicast}
	if key == f.last && f.lastCard != nil {
		return f.lastCard
	}
	card := f.flows[key]
	if card == nil {
		if f.flows == nil || len(f.flows) == maxFlows {
			f.flows = map[flow]*flowCard{}
		}
		card = &flowCard{index: p.Interface}
		f.flows[key] = card
	}
	f.last, f.lastCard = key, card
	return card
}

func (f *CopyFilter) rank(index int) int {
	rank, known := f.ranks[index]
	if !known {
		if f.ranks == nil || len(f.ranks) == maxFlows {
			f.ranks = map[int]int{}
		}
		rank = f.Rank(index)
		f.ranks[index] = rank
	}
	return rank
}
