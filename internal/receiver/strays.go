package receiver

import (
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// strayBytes is the size of each half of the store. It outlasts the gap between a one-way push's tickets.
	strayBytes = 4 << 20
	maxStrays  = 4096
	// twoWayFor is how long after a poll its sender is taken to be one that can be asked again.
	twoWayFor = time.Second
)

// strayBlocks keeps the latest blocks of tickets that are not being received. A one-way push whose ticket was lost,
// or had to wait, then loses nothing by that.
type strayBlocks struct {
	older, newer strayHalf

	polledBy netip.AddrPort
	polledAt time.Time
}

type strayHalf struct {
	blocks []strayBlock
	data   []byte
}

type strayBlock struct {
	wire.Block
	from netip.AddrPort
}

func (s *strayBlocks) notePoll(now time.Time, from netip.AddrPort) {
	s.polledBy, s.polledAt = from, now
}

func (s *strayBlocks) keep(now time.Time, from netip.AddrPort, m *wire.Block) {
	if from == s.polledBy && now.Sub(s.polledAt) < twoWayFor {
		return
	}
	if len(s.newer.blocks) == maxStrays || len(s.newer.data)+len(m.Data) > strayBytes {
		clear(s.older.blocks)
		s.older, s.newer = s.newer, strayHalf{s.older.blocks[:0], s.older.data[:0]}
	}
	half, stray := &s.newer, strayBlock{*m, from}
	if need := len(half.data) + len(m.Data); need > cap(half.data) {
		// Earlier blocks go on pointing into the smaller buffer.
		half.data = make([]byte, len(half.data), min(4*need, strayBytes))
	}
	half.data = append(half.data, m.Data...)
	stray.Data = half.data[len(half.data)-len(m.Data):]
	half.blocks = append(half.blocks, stray)
}

// handTo gives a transfer that has just begun the blocks that came before it.
func (s *strayBlocks) handTo(now time.Time, t *Transfer) {
	for _, half := range [...]*strayHalf{&s.older, &s.newer} {
		for i := range half.blocks {
			if stray := &half.blocks[i]; stray.Ticket == t.ticket.Number && stray.from == t.contact.server {
				t.takeBlock(now, stray.from, &stray.Block)
				*stray = strayBlock{}
			}
		}
	}
}
