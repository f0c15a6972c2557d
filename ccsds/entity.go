// Package ccsds is an entity of the CCSDS File Delivery Protocol (CCSDS 727.0-B-5), classes 1 and 2, over UDP.
// It needs cgo, for SQLite.
//
// [Start] runs an entity, which takes files and serves requests until it is closed. [Entity.Put] sends a file and
// [Entity.Get] asks for one. The protocol has no security of its own: whoever can reach the port can act as any peer.
package ccsds

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	socketBuffer = 16 << 20
	// offloadFrom is 100 Mbit/s. Below it each PDU is a send of its own, so a capture on this machine shows them apart.
	offloadFrom = 100e6 / 8
	// maxUntold is how many indications may wait before reading pauses.
	maxUntold = 4096
	// offerAgain is how soon OnFile is given a file that it failed on.
	offerAgain = 10 * time.Second
)

// Entity is a running CFDP entity. Its methods are safe for concurrent use.
type Entity struct {
	conn *udp.Conn

	mu      sync.Mutex // guards the machine and closing
	machine *machine
	closing bool

	work, arrivals loop.Bell
	indications    *loop.Queue[Indication]
	stopped        chan struct{} // the machine has
	routines       sync.WaitGroup
	release        sync.Once
}

// Start opens the socket, the folders and the state file, and takes up the transactions that were open at the last stop.
func Start(config Config) (_ *Entity, err error) {
	config, err = config.complete()
	if err != nil {
		return nil, err
	}
	journal, err := openJournal(config)
	if err != nil {
		return nil, err
	}
	e := &Entity{work: loop.NewBell(), arrivals: loop.NewBell(), indications: loop.NewQueue[Indication](), stopped: make(chan struct{})}
	if err := e.open(config, journal); err != nil {
		journal.close()
		return nil, err
	}
	e.routines.Go(e.send)
	e.routines.Go(e.read)
	e.routines.Go(e.indicate)
	if config.OnFile != nil {
		e.routines.Go(e.handOverFiles)
	}
	return e, nil
}

func (e *Entity) open(config Config, journal *journal) error {
	config.State = journal.path
	folders, err := openFolders(config)
	if err != nil {
		return err
	}
	if err := folders.keepOut(journal.path); err != nil {
		return err
	}
	e.conn, err = udp.Open(udp.Options{
		Address: config.Listen, Offload: !config.NoOffload, ReadBuffer: socketBuffer, WriteBuffer: socketBuffer / 8, DSCP: config.DSCP,
	})
	if err != nil {
		return fmt.Errorf("cannot listen on %v: %w; choose another address or port", config.Listen, err)
	}
	e.machine, err = newMachine(config, folders, journal, e.tell, time.Now())
	if err != nil {
		e.conn.Close()
	}
	return err
}

// Address is where the entity listens.
func (e *Entity) Address() netip.AddrPort {
	return netip.AddrPortFrom(cmp.Or(e.machine.config.Listen.Addr(), netip.IPv4Unspecified()), e.conn.Port())
}

// Done is closed when the entity has stopped, by Close or by a failure that Close then returns.
func (e *Entity) Done() <-chan struct{} {
	return e.stopped
}

// Close stops the entity. Open transactions stay in the state file for the next start, and their jobs end with ErrClosed.
// It waits for Config.OnIndication and Config.OnFile, so they may not call it.
func (e *Entity) Close() error {
	e.mu.Lock()
	e.closing = true
	e.mu.Unlock()
	e.work.Ring()
	e.routines.Wait()
	e.release.Do(e.machine.journal.close)
	return e.machine.failure
}

// Drain waits until no transaction is open, so that closing leaves no peer waiting for an acknowledgment.
func (e *Entity) Drain(ctx context.Context) error {
	for {
		var idle bool
		if err := e.do(func(m *machine) error { idle = m.idle(); return nil }); err != nil || idle {
			return err
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(5 * time.Millisecond):
		}
	}
}

// do runs a command on the machine, and has it advanced.
func (e *Entity) do(command func(*machine) error) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closing {
		return cmp.Or(e.machine.failure, ErrClosed)
	}
	defer e.work.Ring()
	e.machine.now = time.Now()
	return command(e.machine)
}

// parcel is a link's batch, taken out so that it is sent without the lock.
type parcel struct {
	batch  wire.Batch
	to     udp.Destination
	singly bool
}

// send advances the machine and sends what it has made, until the entity closes or fails.
func (e *Entity) send() {
	m := e.machine
	parcels := make([]parcel, len(m.links))
	for last := false; !last; {
		e.mu.Lock()
		next := time.Now()
		if !e.closing {
			next = m.advance(next)
		}
		e.closing = e.closing || m.failure != nil
		if e.closing {
			last, next = true, m.now
			m.stop(time.Now())
		}
		for i, l := range m.links {
			p := &parcels[i]
			p.batch, l.batch = l.batch, p.batch
			p.to.Address, p.singly = l.Address, l.rate() > 0 && l.rate() < offloadFrom
		}
		sound := m.failure == nil // or else the PDUs may promise what was not stored
		e.mu.Unlock()
		for i := range parcels {
			if sound {
				e.write(&parcels[i])
			}
			parcels[i].batch.Reset()
		}
		e.work.Wait(next)
	}
	e.conn.Close()
	e.indications.Close()
	close(e.stopped)
	e.arrivals.Ring()
}

// write takes a failure for loss, which the timers deal with.
func (e *Entity) write(p *parcel) {
	var err error
	if p.singly {
		for i := range p.batch.Ends {
			packet := p.batch.Packet(i)
			err = cmp.Or(e.conn.Write(&wire.Batch{Bytes: packet, Ends: []int{len(packet)}}, p.to), err)
		}
	} else if len(p.batch.Ends) > 0 {
		err = e.conn.Write(&p.batch, p.to)
	}
	if err != nil {
		e.mu.Lock()
		defer e.mu.Unlock()
		e.machine.warn("cannot send to %v: %v", p.to.Address, err)
	}
}

func (e *Entity) read() {
	allow := e.machine.config.Allow
	for {
		packets, _, err := e.conn.Read()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if e.do(func(m *machine) error {
			if err != nil {
				m.check(fmt.Errorf("reading from %v: %w", e.Address(), err))
			}
			for _, packet := range packets {
				if udp.Allowed(allow, packet.From.Addr()) {
					m.receive(m.now, packet.Data, packet.From)
				} else {
					m.totals.Rejected++
				}
			}
			return err
		}) != nil {
			return
		}
		for e.indications.Len() > maxUntold {
			time.Sleep(time.Millisecond)
		}
	}
}

func (e *Entity) tell(i Indication) {
	e.indications.Put(i)
	if i.Type == TransactionFinished {
		e.arrivals.Ring()
	}
}

func (e *Entity) indicate() {
	for i := range e.indications.All() {
		if tell := e.machine.config.OnIndication; tell != nil {
			tell(i)
		}
	}
}

func (e *Entity) running() bool {
	select {
	case <-e.stopped:
		return false
	default:
		return true
	}
}

func (e *Entity) handOverFiles() {
	config := e.machine.config
	for e.running() {
		left, err := e.machine.journal.handOver(func(t Transaction) (taken, goOn bool) {
			err := config.OnFile(t)
			if err != nil {
				config.Logger.Warn("a file that arrived could not be passed on, and will be tried again", "path", t.Path, "error", err)
			}
			return err == nil, e.running()
		})
		if err != nil {
			config.Logger.Warn("the files that have arrived could not be read", "error", err)
		}
		wait := idleWait
		if left {
			wait = offerAgain
		}
		e.arrivals.Wait(time.Now().Add(wait))
	}
}
