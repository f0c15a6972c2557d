package sim

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
)

// Host is a machine with a receiver on it.
type Host struct {
	Address                  netip.AddrPort
	In, Out                  simnet.Link
	NoMulticast, NoBroadcast bool
	Wireless                 bool                // it is behind the simulator's Air
	Deliver                  func(packet []byte) // takes what comes over In; by default Handle
	Paused                   bool                // it hears nothing, and its timers wait
	Tick                     time.Duration       // the step of its clock; 0 is exact
	Disk                     Disk

	// The receiver's settings, which count from its next start.
	Config   receiver.Config
	Codec    wire.Codec      // nil is the simulator's
	Identity wire.ReceiverID // 0 is a listener that gives none
	Busy     func() bool     // while it holds, pushes wait; nil never does
	HadAll   bool            // an earlier process took every push
	Program  Program         // nil wants every push, and never exits

	Receiver *receiver.Receiver // nil while it is not running

	// What has happened.
	Accepted  []string // names, in order
	Delivered int
	DoneAt    time.Duration // of the latest
	Failure   error
	Warnings  []string
	Ledger    Ledger

	sim       *Sim
	alarm     *simnet.Alarm
	startedAt time.Duration
}

// Program decides what package client does on a real machine. Its methods are those of receiver.Host.
type Program interface {
	Wants(*wire.Ticket) bool
	Had(*wire.Ticket) bool
	Ended(*receiver.Transfer, error)
}

// AddHosts adds machines, each behind a link like the given one. They do nothing until they listen or get.
func (s *Sim) AddHosts(n int, in simnet.Link) []*Host {
	for range n {
		number := len(s.Hosts) + 2
		h := &Host{sim: s, In: in, Disk: Disk{Files: map[string][]byte{}, Parts: map[string]*Part{}}}
		h.MoveTo(netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, byte(number >> 8), byte(number)}), 40000))
		h.Deliver, h.Identity = h.Handle, nakagg.ReceiverAt(h.Address)
		h.alarm = s.NewAlarm(func() {
			if h.Receiver != nil && !h.Paused {
				h.alarm.Set(h.whenClockShows(h.Receiver.Tick(h.now())))
			}
		})
		s.Hosts = append(s.Hosts, h)
	}
	return s.Hosts[len(s.Hosts)-n:]
}

// MoveTo gives the host another address.
func (h *Host) MoveTo(address netip.AddrPort) {
	delete(h.sim.byAddress, h.Address)
	h.Address, h.sim.byAddress[address] = address, h
}

// Start starts a receiver's process, in place of any that runs.
func (h *Host) Start() {
	h.start(nil)
}

func (h *Host) start(via *Concentrator) {
	s, config := h.sim, h.Config
	config.Host, config.Codec, config.Name = &process{host: h, via: via}, h.codec(), h.Address.Addr().String()
	config.Started, config.Random = h.now(), rand.New(rand.NewPCG(s.Random.Uint64(), 0))
	config.Timeout, config.SocketRoom = cmp.Or(config.Timeout, 30*time.Second), cmp.Or(config.SocketRoom, 4*MiB)
	config.MaxOneWay = cmp.Or(config.MaxOneWay, 4096)
	if via != nil {
		config.Relay = via.host.Address
	}
	h.Receiver, h.startedAt, h.Ledger.host = receiver.New(config), s.Elapsed(), h
	h.Receiver.KeepLedger(&h.Ledger, h.Ledger.records)
	h.Wake()
}

func (h *Host) codec() wire.Codec {
	if h.Codec != nil {
		return h.Codec
	}
	return h.sim.NewCodec()
}

// Wake has the receiver look at its timers.
func (h *Host) Wake() {
	h.alarm.Set(h.sim.Now())
}

// Listen starts a listener on each host, and returns them.
func Listen(hosts []*Host) []*Host {
	for _, h := range hosts {
		h.Start()
		h.Receiver.Listen(h.now(), false)
	}
	return hosts
}

// Get starts a client that pulls a file.
func (h *Host) Get(name string) {
	h.Start()
	h.Ask(receiver.Query{Name: name, Timeout: 10 * time.Second})
}

// Ask has the running receiver send a query, whose error becomes the host's failure.
func (h *Host) Ask(q receiver.Query) {
	q.Done = func(_ []receiver.Offer, err error) { h.Failure = err }
	h.Receiver.Ask(h.now(), q)
}

// Handle gives the receiver a packet from the server.
func (h *Host) Handle(packet []byte) {
	h.handleFrom(ServerAddress, packet)
}

func (h *Host) handleFrom(from netip.AddrPort, packet []byte) {
	if h.Receiver != nil && !h.Paused && h.Receiver.Handle(h.now(), h.arrival(), from, packet) {
		h.Wake()
	}
}

// Send sends the server a message.
func (h *Host) Send(m wire.Message) {
	h.Out.Send(h.sim.World, h.codec().Append(nil, m), func(packet []byte) { h.sim.ToServer(packet, h.Address) })
}

// Alter has the host get, in place of each data packet, what change makes of it; nothing if that returns false.
func (h *Host) Alter(change func(*wire.Block) bool) {
	codec := h.sim.NewCodec()
	h.Deliver = func(packet []byte) {
		if m, err := codec.Decode(slices.Clone(packet)); err == nil {
			if block, ok := m.(*wire.Block); ok && !change(block) {
				return
			}
			packet = codec.Append(nil, m)
		}
		h.Handle(packet)
	}
}

// process is the receiver.Host for one run of a receiver.
type process struct {
	host   *Host
	via    *Concentrator // may be nil
	worker receiver.Worker
}

func (p *process) Send(m wire.Message, to netip.AddrPort) {
	h := p.host
	if p.via == nil || to != p.via.host.Address {
		h.Send(m)
		return
	}
	h.Out.Send(h.sim.World, h.codec().Append(nil, m), func(packet []byte) { p.via.accept(h.Address, packet) })
}

func (p *process) Wants(t *wire.Ticket) bool { return p.host.Program == nil || p.host.Program.Wants(t) }

func (p *process) Had(t *wire.Ticket) (wire.ReceiverID, bool) {
	h := p.host
	return h.Identity, h.HadAll || h.Program != nil && h.Program.Had(t)
}

func (p *process) Identity() wire.ReceiverID { return p.host.Identity }

func (p *process) Accept(t *wire.Ticket, _ netip.AddrPort) (receiver.Sink, error) {
	h, s := p.host, p.host.sim
	if h.Busy != nil && h.Busy() {
		return nil, nil
	}
	h.Accepted = append(h.Accepted, t.Name)
	source, room := cmp.Or(s.versions[t.Serial], s.Files[t.Name]), t.Layout.TotalBlocks()*int64(t.Layout.BlockSize)
	if t.Kind == wire.Stream {
		room = int64(len(source.Data) + t.Layout.ChunkSize())
	}
	return s.NewSink(Sink{Host: h, Ticket: *t, name: t.Name, room: room, want: source.Data}), nil
}

func (p *process) Warn(err error) {
	p.host.Warnings = append(p.host.Warnings, err.Error())
}

// Run does the work at once, and tells the receiver when the disk would have finished.
func (p *process) Run(task *receiver.Task) {
	h, s, r := p.host, p.host.sim, p.host.Receiver
	h.Disk.FreeAt = max(h.Disk.FreeAt, s.Elapsed())
	p.worker.Do(task)
	s.After(h.Disk.FreeAt-s.Elapsed(), func() {
		if r == h.Receiver && r.Done(h.now(), task) {
			h.Wake()
		}
	})
}

func (p *process) Ended(t *receiver.Transfer, err error) {
	h := p.host
	if h.Program != nil {
		h.Program.Ended(t, err)
	}
	if t.Missed {
		h.Ledger.add(t.Ticket(), err)
	}
	if err != nil {
		h.Failure = err
		return
	}
	h.Delivered, h.DoneAt = h.Delivered+1, h.sim.Elapsed()
}
