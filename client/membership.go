package client

import (
	"slices"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/udp"
)

const (
	// scanGap is how often new interfaces are looked for.
	scanGap = time.Second
	// busySilence is shorter than it takes a transfer to fall back on unicast.
	busySilence = 250 * time.Millisecond
	// idleSilence is well within the 260 seconds after which a switch with no querier forgets a member.
	idleSilence = 30 * time.Second
	// minRejoinGap keeps a slow transfer, which is mostly silence, from flooding the switch with joins.
	minRejoinGap = 10 * time.Second
)

// membership keeps a socket in its group: on interfaces that come up late, and behind a switch that forgets.
type membership struct {
	conn    *udp.Conn
	network udp.Network
	wake    loop.Bell

	mu       sync.Mutex
	joined   []*udp.Interface // only ever replaced
	heardAt  time.Time
	busy     bool // a transfer is under way
	stopping bool
}

func keepMembership(conn *udp.Conn, network udp.Network) *membership {
	m := &membership{
		conn: conn, network: network, wake: loop.NewBell(),
		joined: network.Interfaces, heardAt: time.Now(),
	}
	go m.run()
	return m
}

func (m *membership) interfaces() []*udp.Interface {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.joined
}

// note is told of each read, and whether it was on the group's port.
func (m *membership) note(now time.Time, onDataPort, busy bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	began := busy && !m.busy
	m.busy = busy
	if onDataPort || began {
		m.heardAt = now
	}
	if began {
		m.wake.Ring()
	}
}

func (m *membership) stop() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.stopping = true
	m.wake.Ring()
}

func (m *membership) run() {
	var rejoinedAt time.Time
	for scanAt := time.Now().Add(scanGap); ; {
		m.mu.Lock()
		now, heardAt, busy, stopping := time.Now(), m.heardAt, m.busy, m.stopping
		m.mu.Unlock()
		if stopping {
			return
		}
		silence, gap := idleSilence, idleSilence
		if busy {
			silence, gap = busySilence, minRejoinGap
		}
		if now.Sub(heardAt) >= silence && now.Sub(rejoinedAt) >= gap {
			rejoinedAt = now
			_ = m.conn.Join(m.interfaces()) // it is tried again for as long as nothing is heard
		}
		if !now.Before(scanAt) {
			scanAt = now.Add(scanGap)
			m.scan()
		}
		m.wake.Wait(now.Add(min(silence/2, scanGap)))
	}
}

func (m *membership) scan() {
	known := m.interfaces()
	if fresh := m.network.Newcomers(known); len(fresh) > 0 && m.conn.Join(fresh) == nil {
		m.mu.Lock()
		m.joined = slices.Concat(known, fresh)
		m.mu.Unlock()
	}
}
