package sender

import (
	"cmp"
	"slices"

	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	maxPeers    = 1 << 20
	maxPeerText = 32 << 20
	// evictionSample is how many peers are looked at to find one to forget.
	evictionSample = 8
)

// peerBudget caps the memory for receiver records, over all transfers, since anybody can make receivers up.
// Every receiver is served all the same, and its receipt is stored whole. The zero value is ready.
type peerBudget struct {
	tables []*peerTable
	peers  int
	text   int // bytes of host names and reasons
}

// join sets up an empty table.
func (b *peerBudget) join(s *peerTable) {
	*s = peerTable{
		byID: map[wire.ReceiverID]*peer{}, byProcess: map[wire.ReceiverID]*peer{}, counts: map[Outcome]int{}, budget: b,
	}
	b.tables = append(b.tables, s)
}

// leave gives back all that a table took. The table can still be read.
func (b *peerBudget) leave(s *peerTable) {
	if at := slices.Index(b.tables, s); at >= 0 {
		b.tables = slices.Delete(b.tables, at, at+1)
		b.peers -= len(s.byID)
		b.text -= s.text
	}
}

// takePeer reports whether a table can have another peer. The largest table gives way, so that a flood on one
// transfer spoils no other.
func (b *peerBudget) takePeer(s *peerTable) bool {
	if b.peers >= maxPeers {
		largest := slices.MaxFunc(b.tables, func(x, y *peerTable) int { return cmp.Compare(len(x.byID), len(y.byID)) })
		victim := largest.leastMissed()
		largest.overflowed = true
		if largest == s && victim.outcome == Delivered {
			return false
		}
		largest.forget(victim)
	}
	b.peers++
	return true
}

func (b *peerBudget) returnPeer() {
	b.peers--
}

func (b *peerBudget) takeText(bytes int) bool {
	if b.text+bytes > maxPeerText {
		return false
	}
	b.text += bytes
	return true
}

func (b *peerBudget) returnText(bytes int) {
	b.text -= bytes
}
