// Package sim runs the real sending engine, real SQLite and real receivers on a seeded simulated network, in
// simulated time. The tests that use it are the files *_sim_test.go, beside the code that they test.
//
// Every host's [Sink] fails the test if it commits other bytes than were sent.
package sim

import (
	"cmp"
	"database/sql"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
	"github.com/coherentcast/cfdp/nakagg"
	"github.com/coherentcast/cfdp/ticket"
)

// Units.
const (
	MiB  = 1 << 20
	Mbit = 1e6
)

// socketBacklog is the bytes at which the server's real socket would block it.
const socketBacklog = 2 * MiB

// ServerAddress is where the server's packets come from.
var ServerAddress = netip.MustParseAddrPort("10.0.0.1:6120")

// Tester is what testing.T and rapid.T have in common.
type Tester interface {
	Helper()
	Cleanup(func())
	Fatalf(format string, args ...any)
}

// Sim is one server, its link to a switch, and receivers behind that.
type Sim struct {
	*simnet.World
	T Tester

	// The server's settings, which count from the next Start.
	NewCodec             func() wire.Codec // a receiver's
	NewServerCodec       func() wire.Codec // by default the same
	RoundWait, PacketGap time.Duration
	BlockSize            int
	Rate                 int64 // the ceiling, in bits a second
	Untold               int   // see sender.Config
	OnlyPushes           bool  // it serves no folder, as with cfdpsrv send

	Out, Trunk, Back simnet.Link // the server's interface, a hop past it that all share, and the way back
	Air              *simnet.Air // between the trunk and the hosts that are Wireless; may be nil
	Hosts            []*Host
	Tap              func(packet []byte) // sees what the server sends
	NewSink          func(Sink) receiver.Sink
	Files            map[string]*File

	SourceWait   time.Duration // for a cold file's disk to give what it has been asked for
	SourceWaits  int           // how often the engine itself has read a cold file
	inBackground bool

	DB        *sql.DB
	MergeTime time.Duration  // by default about what a small transaction takes
	Engine    *sender.Engine // nil while the server is down

	aggregator *nakagg.Aggregator
	alarm      *simnet.Alarm
	byAddress  map[netip.AddrPort]*Host
	versions   map[wire.Serial]*File
}

// New returns a network with no hosts and no files, whose server has not started.
func New(t Tester, seed uint64) *Sim {
	db, err := store.Open(store.Memory)
	if err != nil {
		t.Fatalf("%v", err)
	}
	t.Cleanup(func() { db.Close() })
	s := &Sim{
		World: simnet.New(seed), T: t, DB: db, MergeTime: 300 * time.Microsecond, BlockSize: sender.DefaultBlockSize,
		NewCodec: func() wire.Codec { return new(native.Codec) },
		NewSink:  func(k Sink) receiver.Sink { return &k },
		Files:    map[string]*File{}, byAddress: map[netip.AddrPort]*Host{}, versions: map[wire.Serial]*File{},
	}
	s.aggregator, err = nakagg.New(db)
	if err != nil {
		t.Fatalf("%v", err)
	}
	s.Out.Delay, s.Back.Delay = 50*time.Microsecond, 50*time.Microsecond
	s.NewServerCodec = func() wire.Codec { return s.NewCodec() }
	s.alarm = s.NewAlarm(s.step)
	return s
}

// Start starts the server, or replaces it with a new process that has only the database of the old.
func (s *Sim) Start() {
	var offered sender.Served
	if !s.OnlyPushes {
		offered = served{s}
	}
	s.Engine = sender.New(sender.Config{
		Wires:   []sender.Wire{{Codec: s.NewServerCodec(), Port: ServerAddress.Port(), RoundWait: s.RoundWait}},
		Ceiling: float64(s.Rate) / 8, PacketGap: s.PacketGap, Served: offered, Untold: func() int { return s.Untold },
		Background: ticket.Background{Go: s.background, Wake: s.Wake},
	})
	s.Engine.AddLane(s.Now(), 0, udp.Destination{
		Address: netip.AddrPortFrom(wire.DefaultGroup, wire.DefaultDataPort),
		Interface: &udp.Interface{
			Interface: net.Interface{Name: "sim", Flags: net.FlagBroadcast},
			Prefixes:  []netip.Prefix{netip.PrefixFrom(ServerAddress.Addr(), 8)},
		},
	})
}

// Wake has the engine step, as it must after a call to it.
func (s *Sim) Wake() {
	s.alarm.Set(s.Now())
}

func (s *Sim) step() {
	e := s.Engine
	if e == nil {
		return
	}
	if s.Out.Rate > 0 {
		room := time.Duration(8 * socketBacklog / s.Out.Rate * float64(time.Second))
		if over := s.Out.Backlog(s.World) - room; over > 0 {
			s.alarm.Set(s.Now().Add(over))
			return
		}
	}
	out := e.Step(s.Now())
	if out.Window != nil {
		s.After(s.MergeTime, func() { s.merge(e, out.Window) })
	}
	for _, p := range out.Packets {
		for i := range p.Batch.Ends {
			s.transmit(slices.Clone(p.Batch.Packet(i)), p.To.Address)
		}
	}
	s.alarm.Set(out.Deadline)
}

func (s *Sim) merge(e *sender.Engine, window *nakagg.Window) {
	if e != s.Engine {
		return
	}
	plans, err := s.aggregator.Merge(window)
	if err != nil {
		s.T.Fatalf("%v", err)
	}
	e.Merged(s.Now(), plans)
	s.Wake()
}

func (s *Sim) transmit(packet []byte, to netip.AddrPort) {
	if s.Tap != nil {
		s.Tap(packet)
	}
	s.Out.Send(s.World, packet, func(packet []byte) {
		s.Trunk.Send(s.World, packet, func(packet []byte) {
			switch h := s.byAddress[to]; {
			case h != nil && h.Wireless:
				s.Air.Send(s.World, h, packet, func() { h.In.Send(s.World, packet, h.Deliver) })
			case h != nil:
				h.In.Send(s.World, packet, h.Deliver)
			case to.Port() == wire.DefaultDataPort:
				s.flood(packet, to.Addr().IsMulticast(), false)
				if s.Air != nil {
					s.Air.Send(s.World, nil, packet, func() { s.flood(packet, to.Addr().IsMulticast(), true) })
				}
			}
		})
	})
}

// flood gives a packet for the group, or a broadcast, to the wired hosts or to the wireless ones.
func (s *Sim) flood(packet []byte, group, wireless bool) {
	for _, h := range s.Hosts {
		if h.Wireless == wireless && (group && !h.NoMulticast || !group && !h.NoBroadcast) {
			h.In.Send(s.World, packet, h.Deliver)
		}
	}
}

// ToServer puts a packet on the way back.
func (s *Sim) ToServer(packet []byte, from netip.AddrPort) {
	s.Back.Send(s.World, packet, func(packet []byte) {
		if s.Engine != nil {
			s.Engine.Receive(s.Now(), &udp.Packet{Data: packet, From: from, Arrival: s.Now()})
			s.Wake()
		}
	})
}

// Idle lets time pass.
func (s *Sim) Idle(d time.Duration) {
	s.Run(s.Elapsed()+d, func() bool { return false })
}

// Await runs until each host has that many files, and returns the longest that one took from its start.
func (s *Sim) Await(hosts []*Host, files int, limit time.Duration) (longest time.Duration) {
	s.T.Helper()
	waiting := hosts
	s.Run(s.Elapsed()+limit, func() bool {
		for len(waiting) > 0 && waiting[0].Delivered >= files {
			waiting = waiting[1:]
		}
		return len(waiting) == 0
	})
	for _, h := range hosts {
		if h.Delivered < files {
			s.T.Fatalf("%v has %d of %d files after %v; failure: %v", h.Address, h.Delivered, files, s.Elapsed(),
				h.Failure)
		}
		longest = max(longest, h.DoneAt-h.startedAt)
	}
	return longest
}

// Cost is what the server has sent, as a multiple of the given size.
func (s *Sim) Cost(size int) float64 {
	return float64(s.Out.Bytes) / float64(size)
}

// Efficiency is the time that no protocol can beat, over the time taken.
func Efficiency(size int, rate, loss float64, delay, took time.Duration) float64 {
	ideal := 8*float64(size)*1514/1472/(rate*(1-loss)) + delay.Seconds()
	return ideal / cmp.Or(took, 1).Seconds()
}
