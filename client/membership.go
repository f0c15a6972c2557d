package client

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coherentcast/cfdp/internal/udp"
)

const (
	// busySilence is shorter than it takes a transfer to fall back on unicast.
	busySilence = 250 * time.Millisecond
	// idleSilence is well within the 260 seconds after which a switch with no querier forgets a member.
	idleSilence = 30 * time.Second
	// minRejoinGap keeps a slow transfer, which is mostly silence, from flooding the switch with joins.
	minRejoinGap = 10 * time.Second
)

// stack is a client's sockets of one IP version, with the interfaces that they have now.
type stack struct {
	network       udp.Network
	data, control *udp.Conn // control is nil if silent
	addressed     []*udp.Interface
	bypasses      udp.Bypasses
}

func (s *stack) close() {
	s.data.Close()
	if s.control != nil && s.control != s.data {
		s.control.Close()
	}
}

// follower is told what a membership does. Calls come one at a time.
type follower struct {
	open    func(udp.Network) (stack, error) // the other IP version; nil if that is not wanted
	opened  func(stack)
	changed func() // the interfaces or their addresses
	warn    func(error)
}

// membership keeps a client in its group: as interfaces and addresses come and go, and behind a switch that forgets.
type membership struct {
	current atomic.Pointer[[]stack] // only ever replaced; the first is the one that the link began with
	watcher udp.Watcher
	began   chan struct{} // a transfer has
	stopped chan struct{}
	running sync.WaitGroup
	stop    func()

	mu      sync.Mutex
	heardAt time.Time
	busy    bool // a transfer is under way
}

func newMembership(first stack) *membership {
	m := &membership{
		watcher: udp.Watch(), began: make(chan struct{}, 1), stopped: make(chan struct{}), heardAt: time.Now(),
	}
	m.current.Store(&[]stack{first})
	m.stop = sync.OnceFunc(func() {
		close(m.stopped)
		m.watcher.Close()
		m.running.Wait()
	})
	return m
}

func (m *membership) stacks() []stack {
	return *m.current.Load()
}

// interfaces returns those that the first stack can send from.
func (m *membership) interfaces() []*udp.Interface {
	return m.stacks()[0].addressed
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
		select {
		case m.began <- struct{}{}:
		default:
		}
	}
}

// keep works until stop is called.
func (m *membership) keep(f follower) {
	filter := newFilterWatch(time.Now())
	m.running.Go(func() {
		var rejoinedAt time.Time
		for {
			m.mu.Lock()
			now, heardAt, busy := time.Now(), m.heardAt, m.busy
			m.mu.Unlock()
			silence, gap := idleSilence, idleSilence
			if busy {
				silence, gap = busySilence, minRejoinGap
			}
			if now.Sub(heardAt) >= silence && now.Sub(rejoinedAt) >= gap {
				rejoinedAt = now
				for _, s := range m.stacks() {
					_ = s.data.Join(s.network.Interfaces) // it is tried again for as long as nothing is heard
				}
			}
			if err := filter.check(now, heardAt, m.stacks()); err != nil {
				f.warn(err)
			}
			select {
			case <-m.stopped:
				return
			case inventory := <-m.watcher.Changes:
				m.follow(inventory, &f)
			case <-m.began:
			case <-time.After(min(silence/2, filter.due.Sub(now))):
			}
		}
	})
}

func (m *membership) follow(inventory udp.Inventory, f *follower) {
	stacks := slices.Clone(m.stacks())
	// IPv4 is always heard, since a lease may come, or a card may receive without one.
	other, allowed := stacks[0].network.OtherVersion()
	adding := allowed && f.open != nil && (other.Data.Addr().Is4() || other.Preferred(inventory))
	if adding {
		s, err := f.open(other)
		f.open, adding = nil, err == nil
		if adding {
			stacks = append(stacks, s)
		} else {
			f.warn(fmt.Errorf("cannot listen to %v as well: %w", other.Data, err))
		}
	}
	for at := range stacks {
		s := &stacks[at]
		s.network = s.network.Follow(inventory)
		s.addressed, s.bypasses = udp.Addressed(s.network.Interfaces), inventory.Bypasses(s.network.Data.Addr())
	}
	m.current.Store(&stacks)
	f.changed()
	if adding {
		f.opened(stacks[1])
	}
	for _, s := range stacks {
		if err := s.data.Follow(s.network.Interfaces); err != nil {
			f.warn(err)
		}
	}
}
