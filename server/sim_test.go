package server

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"database/sql"
	"encoding/binary"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
	"github.com/coherentcast/cfdp/nakagg"
	"github.com/coherentcast/cfdp/ticket"
)

// This file and sim_host_test.go run the real engine, real SQLite and real receivers on the simulator.

const (
	mib  = 1 << 20
	mbit = 1e6
	ms   = time.Millisecond

	// mergeTime is about what a small transaction takes.
	mergeTime = 300 * time.Microsecond
	// socketBacklog is the bytes at which a real socket would block the sender.
	socketBacklog = 2 * writeBuffer
)

var simServer = netip.MustParseAddrPort("10.0.0.1:6120")

// tester is what testing.T and rapid.T have in common.
type tester interface {
	Helper()
	Cleanup(func())
	Fatalf(format string, args ...any)
	Logf(format string, args ...any)
}

// sim is one server, its link to a switch, and receivers behind that.
type sim struct {
	*simnet.World
	t                    tester
	newCodec             func() wire.Codec // a receiver's
	newServerCodec       func() wire.Codec
	roundWait, packetGap time.Duration
	blockSize            int
	rate                 int64

	out, trunk, back simnet.Link // the server's interface, a hop past it that all share, and the way back
	hosts            []*host
	byAddress        map[netip.AddrPort]*host
	tap              func(packet []byte) // sees what the server sends
	newSink          func(simSink) receiver.Sink

	isPaused func(*host) bool

	db         *sql.DB
	aggregator *nakagg.Aggregator
	engine     *engine
	alarm      *simnet.Alarm
	files      map[string]*simFile
	versions   map[wire.Serial]*simFile
}

// simFile is a ticket.Content in memory.
type simFile struct {
	data    []byte
	changed bool
}

func (f *simFile) ReadAt(p []byte, offset int64) (int, error) {
	return bytes.NewReader(f.data).ReadAt(p, offset)
}

func (f *simFile) Close() error { return nil }

func (f *simFile) Check() error {
	if f.changed {
		return ticket.ErrChanged
	}
	return nil
}

func newSim(t tester, seed uint64) *sim {
	db, err := store.Open(store.Memory)
	if err != nil {
		t.Fatalf("%v", err)
	}
	t.Cleanup(func() { db.Close() })
	s := &sim{
		World: simnet.New(seed), t: t, db: db, blockSize: defaultBlockSize,
		newCodec:  func() wire.Codec { return new(native.Codec) },
		newSink:   func(k simSink) receiver.Sink { return &k },
		byAddress: map[netip.AddrPort]*host{}, files: map[string]*simFile{}, versions: map[wire.Serial]*simFile{},
	}
	s.aggregator, err = nakagg.New(db)
	if err != nil {
		t.Fatalf("%v", err)
	}
	s.out.Delay, s.back.Delay = 50*time.Microsecond, 50*time.Microsecond
	s.newServerCodec = func() wire.Codec { return s.newCodec() }
	s.isPaused = func(*host) bool { return false }
	s.alarm = s.NewAlarm(s.step)
	return s
}

// start starts the server, or replaces it with a new process that has only the database of the old.
func (s *sim) start() {
	s.engine = newEngine(slog.New(slog.DiscardHandler))
	f := &format{codec: s.newServerCodec(), port: simServer.Port(), roundWait: s.roundWait}
	s.engine.ceiling = float64(s.rate) / 8
	f.lanes = append(f.lanes, f.newLane(udp.Destination{
		Address:   netip.AddrPortFrom(wire.DefaultGroup, wire.DefaultDataPort),
		Interface: &udp.Interface{Interface: net.Interface{Name: "sim", Flags: net.FlagBroadcast}, Prefixes: []netip.Prefix{netip.PrefixFrom(simServer.Addr(), 8)}},
	}, broadcast.Config{Ceiling: float64(s.rate) / 8, PacketGap: s.packetGap}))
	s.engine.formats, s.engine.relays = []*format{f}, f
	if f.codec.Traits().Basic {
		s.engine.relays = &format{codec: new(native.Codec)}
	}
	s.engine.open = func(name string, _ ticket.Cut) (*ticket.File, error) {
		if s.files[name] == nil {
			return nil, ticket.ErrNoSuchName
		}
		return s.ticketFor(name, PushOptions{}), nil
	}
}

func (s *sim) addFile(name string, size int) {
	data := make([]byte, size)
	var seed [32]byte
	binary.BigEndian.PutUint64(seed[:], s.Random.Uint64())
	_, _ = rand.NewChaCha8(seed).Read(data)
	s.files[name] = &simFile{data: data}
}

func (s *sim) ticketFor(name string, options PushOptions) *ticket.File {
	f := s.files[name]
	t := wire.Ticket{Name: name, Layout: wire.Layout{
		Size: int64(len(f.data)), BlockSize: s.blockSize, StripeBlocks: broadcast.StripeBlocks(options.OneWay, options.Parity),
	}}
	if s.newCodec().Traits().Basic {
		t.Layout.StripeBlocks = 128
	}
	sum := sha256.Sum256(fmt.Append(nil, name, len(f.data), f.data[:min(len(f.data), 64)]))
	copy(t.Serial[:], sum[:])
	t.Number = uint32(sum[0])<<16 | uint32(sum[1])<<8 | uint32(sum[2])
	s.versions[t.Serial] = f
	return ticket.NewFile(t, f)
}

// simPush is how a push ended.
type simPush struct {
	Result
	err   error
	ended bool
}

func (s *sim) push(name string, options PushOptions) *simPush {
	if s.engine == nil {
		s.start()
	}
	file, p := s.ticketFor(name, options), new(simPush)
	file.Ticket().Push = true
	s.engine.push(s.Now(), file, &push{
		options: options, done: func(result Result, err error) { *p = simPush{result, err, true} },
		reopen: func() (*ticket.File, error) {
			file := s.ticketFor(name, options)
			file.Ticket().Push = true
			return file, nil
		},
	})
	s.alarm.Set(s.Now())
	return p
}

func (s *sim) step() {
	e := s.engine
	if e == nil {
		return
	}
	if s.out.Rate > 0 {
		if over := s.out.Backlog(s.World) - time.Duration(8*socketBacklog/s.out.Rate*float64(time.Second)); over > 0 {
			s.alarm.Set(s.Now().Add(over))
			return
		}
	}
	window, deadline := e.step(s.Now())
	if window != nil {
		s.After(mergeTime, func() { s.merge(e, window) })
	}
	for l := range e.lanes() {
		for i := range l.batch.Ends {
			s.transmit(slices.Clone(l.batch.Packet(i)), l.to.Address)
		}
		l.batch.Reset()
	}
	for _, r := range e.replies {
		if packet := r.format.codec.Append(nil, r.message); len(packet) > 0 {
			s.transmit(packet, r.to.Address)
		}
	}
	e.replies = nil
	s.alarm.Set(deadline)
}

func (s *sim) merge(e *engine, window *nakagg.Window) {
	if e != s.engine {
		return
	}
	plans, err := s.aggregator.Merge(window)
	if err != nil {
		s.t.Fatalf("%v", err)
	}
	e.merged(s.Now(), plans)
	s.alarm.Set(s.Now())
}

func (s *sim) transmit(packet []byte, to netip.AddrPort) {
	if s.tap != nil {
		s.tap(packet)
	}
	s.out.Send(s.World, packet, func(packet []byte) {
		s.trunk.Send(s.World, packet, func(packet []byte) {
			if h := s.byAddress[to]; h != nil {
				h.in.Send(s.World, packet, h.deliver)
			} else if to.Port() == wire.DefaultDataPort {
				for _, h := range s.hosts {
					if group := to.Addr().IsMulticast(); group && !h.noMulticast || !group && !h.noBroadcast {
						h.in.Send(s.World, packet, h.deliver)
					}
				}
			}
		})
	})
}

func (s *sim) toServer(packet []byte, from netip.AddrPort) {
	s.back.Send(s.World, packet, func(packet []byte) {
		if s.engine != nil {
			s.engine.receive(s.Now(), &udp.Packet{Data: packet, From: from, Arrival: s.Now()})
			s.alarm.Set(s.Now())
		}
	})
}

// await runs until each host has that many files, and returns the longest that one took from its start.
func (s *sim) await(hosts []*host, files int, limit time.Duration) (longest time.Duration) {
	s.t.Helper()
	waiting := hosts
	s.Run(s.Elapsed()+limit, func() bool {
		for len(waiting) > 0 && waiting[0].delivered >= files {
			waiting = waiting[1:]
		}
		return len(waiting) == 0
	})
	for _, h := range hosts {
		if h.delivered < files {
			s.t.Fatalf("%v has %d of %d files after %v; failure: %v", h.address, h.delivered, files, s.Elapsed(), h.failure)
		}
		longest = max(longest, h.doneAt-h.startedAt)
	}
	return longest
}

func (s *sim) awaitEnd(p *simPush, limit time.Duration) {
	s.t.Helper()
	if !s.Run(s.Elapsed()+limit, func() bool { return p.ended }) {
		s.t.Fatalf("the push has not ended after %v", s.Elapsed())
	}
}

// cost is what the server has sent, as a multiple of the given size.
func (s *sim) cost(size int) float64 {
	return float64(s.out.Octets) / float64(size)
}

// efficiency is the time that no protocol can beat, over the time taken.
func efficiency(size int, rate, loss float64, delay, took time.Duration) float64 {
	ideal := 8*float64(size)*1514/1472/(rate*(1-loss)) + delay.Seconds()
	return ideal / cmp.Or(took, 1).Seconds()
}
