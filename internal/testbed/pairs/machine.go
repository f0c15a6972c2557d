package pairs

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/wire"
)

var errStopped = errors.New("stopped")

// machine runs cfdpcln listen, or cfdpcln get for the first file. It is the sim.Program of its host.
type machine struct {
	*sim.Host
	machineSpec
	run *run

	starts  int
	down    bool // it was stopped, and is yet to be started again
	exiting bool

	startedAt, lastStop time.Duration

	taken  map[wire.Serial]time.Duration // when each ticket was first delivered; this outlasts a restart
	missed map[uint32]bool               // tickets of which a block came before they were taken
}

func (r *run) addMachine(spec machineSpec) *machine {
	m := &machine{Host: r.AddHosts(1, r.linkIn())[0], machineSpec: spec, run: r}
	m.Program, m.taken, m.Out = m, map[wire.Serial]time.Duration{}, r.linkBack()
	m.Config.Silent, m.Config.InOrder = spec.silent, spec.pipe
	m.NoMulticast, m.Disk.Updates = spec.noMulticast, !spec.pipe
	if spec.pipe {
		m.Busy = func() bool { return len(m.Receiver.Transfers()) > 0 }
		m.Disk.Window = int64(4 * r.contents[0].layout.ChunkSize())
		if r.scenario.options.OneWay {
			m.Disk.Window = 1 << 30 // nothing can be asked for again, so all is kept
		}
	}
	m.Deliver, m.missed = m.deliver, map[uint32]bool{}
	for _, f := range r.contents {
		if spec.hasOld {
			m.Disk.Files[f.name] = f.old
		}
	}
	return m
}

// deliver notes the blocks that reach a listener's first process before their ticket, as when that was lost.
func (m *machine) deliver(packet []byte) {
	if m.starts == 1 && !m.pulls && !m.bystander && len(m.Accepted) < len(m.run.contents) {
		if block, ok := m.run.meter.decode(packet).(*wire.Block); ok {
			m.missed[block.Ticket] = true
		}
	}
	m.Handle(packet)
}

func (m *machine) String() string {
	return m.Address.Addr().String()
}

// start starts a process, which has a port of its own.
func (m *machine) start() {
	r := m.run
	m.starts++
	m.down, m.exiting, m.startedAt = false, false, r.Elapsed()
	m.MoveTo(netip.AddrPortFrom(m.Address.Addr(), m.Address.Port()+1))
	if m.pipe {
		clear(m.Disk.Parts)
	}
	if m.relayed {
		m.StartBehind(r.concentrators[len(r.concentrators)-1])
	} else {
		m.Start()
	}
	r.logf("%v starts", m)
	if !m.pulls {
		m.Receiver.Listen(r.Now(), false)
		return
	}
	m.Receiver.Ask(r.Now(), receiver.Query{
		Name: r.contents[0].name, Timeout: 10 * time.Second, Done: func(_ []receiver.Offer, err error) { m.exit(err) },
	})
}

// stop ends the process, and reports whether there was one. An orderly one has a moment to tell the sender.
func (m *machine) stop(orderly bool) bool {
	if m.Receiver == nil || m.down {
		return false
	}
	r := m.run
	m.down, m.lastStop = true, r.Elapsed()
	if !orderly {
		m.Receiver = nil
		return true
	}
	m.exiting = true
	m.Receiver.Stop(r.Now(), errStopped)
	m.Wake()
	return true
}

// exit ends the process once it has sent its receipts. A listener is a service, and is started again.
func (m *machine) exit(err error) {
	if m.exiting {
		return
	}
	r, process := m.run, m.Receiver
	m.exiting = true
	r.logf("%v exits: %v", m, err)
	r.judgeExit(m, err)
	var await func()
	await = func() {
		if m.Receiver != process || m.down {
			return
		}
		process.Stop(r.Now(), errStopped)
		m.Wake()
		if !process.Settled() {
			r.After(20*ms, await)
			return
		}
		m.Receiver, m.lastStop = nil, r.Elapsed()
		if !m.pulls {
			m.start()
		}
	}
	r.After(0, await)
}

// idle reports whether the machine has nothing in hand.
func (m *machine) idle() bool {
	return !m.down && (m.Receiver == nil || !m.pulls && !m.exiting && m.Receiver.Settled())
}

func (m *machine) Wants(t *wire.Ticket) bool {
	self := wire.AddresseeOf(m.String())
	return len(t.To) == 0 || slices.Contains(t.To, self)
}

func (m *machine) Had(t *wire.Ticket) bool {
	_, had := m.taken[t.Serial]
	return had
}

func (m *machine) Ended(t *receiver.Transfer, err error) {
	m.run.logf("%v ends %s (ticket %d): %v", m, t.Ticket().Name, t.Ticket().Number, err)
	if err == nil {
		m.run.judgeDelivery(m, t.Ticket())
	}
	replaced := errors.Is(err, receiver.ErrSuperseded) && !t.PassedOn() && !t.Ticket().Push
	if m.pulls && !replaced || m.pipe && !m.pulls && err != nil && !errors.Is(err, receiver.ErrDisplaced) {
		m.exit(err)
	}
}

func (m *machine) noteDelivery(t *wire.Ticket) {
	if !m.Had(t) {
		m.taken[t.Serial] = m.run.Elapsed()
	}
}

// has reports whether the right bytes are under the right name.
func (m *machine) has(f *content) bool {
	data, there := m.Disk.Files[f.name]
	return there && bytes.Equal(data, f.Data)
}
