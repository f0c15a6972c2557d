package server

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
)

// host is a machine with a receiver on it.
type host struct {
	sim         *sim
	address     netip.AddrPort
	in, out     simnet.Link
	noMulticast bool
	noBroadcast bool
	window      int64   // if set, files go down a pipe that holds this much
	updates     bool    // what is in files is used as a basis
	diskRate    float64 // bits a second; 0 is instant
	config      receiver.Config
	identity    wire.ReceiverID
	wants       func(*wire.Ticket) bool // nil wants all
	busy        func() bool             // while it holds, pushes wait; nil never does
	had         bool                    // an earlier process took every push
	codec       wire.Codec              // nil is the simulator's

	receiver *receiver.Receiver
	worker   receiver.Worker
	alarm    *simnet.Alarm
	deliver  func([]byte)
	diskFree time.Duration

	startedAt, doneAt time.Duration
	delivered         int
	failure           error
	files             map[string][]byte
	parts             map[string]*simPart // survive a restart
	warnings          []string
	accepted          []string // names, in order
}

// addHosts adds receivers, each behind a link like the given one. They do nothing until they listen or get.
func (s *sim) addHosts(n int, in simnet.Link) []*host {
	for range n {
		number := len(s.hosts) + 2
		h := &host{sim: s, in: in, files: map[string][]byte{}, parts: map[string]*simPart{}}
		h.address = netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, byte(number >> 8), byte(number)}), 40000)
		h.deliver, h.identity = h.handle, nakagg.ReceiverAt(h.address)
		h.alarm = s.NewAlarm(func() {
			if h.receiver != nil && !s.isPaused(h) {
				h.alarm.Set(h.receiver.Tick(s.Now()))
			}
		})
		s.hosts, s.byAddress[h.address] = append(s.hosts, h), h
	}
	return s.hosts[len(s.hosts)-n:]
}

func (h *host) start() {
	s, config := h.sim, h.config
	config.Host, config.Codec, config.Name = h, cmp.Or(h.codec, s.newCodec()), h.address.Addr().String()
	config.Started = s.Now()
	config.Random = rand.New(rand.NewPCG(s.Random.Uint64(), 0))
	config.Timeout, config.SocketRoom = cmp.Or(config.Timeout, 30*time.Second), cmp.Or(config.SocketRoom, 4*mib)
	h.receiver, h.worker, h.startedAt = receiver.New(config), receiver.Worker{}, s.Elapsed()
	h.alarm.Set(s.Now())
}

func listen(hosts []*host) []*host {
	for _, h := range hosts {
		h.start()
		h.receiver.Listen(h.sim.Now(), false)
	}
	return hosts
}

func (h *host) get(name string) {
	h.start()
	h.receiver.Ask(h.sim.Now(), receiver.Query{
		Name: name, Patience: 10 * time.Second, Done: func(_ []receiver.Offer, err error) { h.failure = err },
	})
}

func (h *host) handle(packet []byte) {
	if now := h.sim.Now(); h.receiver != nil && !h.sim.isPaused(h) && h.receiver.Handle(now, now, simServer, packet) {
		h.alarm.Set(now)
	}
}

func (h *host) Send(m wire.Message, _ netip.AddrPort) {
	h.out.Send(h.sim.World, cmp.Or(h.codec, h.sim.newCodec()).Append(nil, m), func(packet []byte) { h.sim.toServer(packet, h.address) })
}

func (h *host) Wants(t *wire.Ticket) bool {
	return h.wants == nil || h.wants(t)
}

func (h *host) Had(*wire.Ticket) (wire.ReceiverID, bool) { return h.identity, h.had }

func (h *host) Identity() wire.ReceiverID { return h.identity }

func (h *host) Accept(t *wire.Ticket, _ netip.AddrPort) (receiver.Sink, error) {
	if h.busy != nil && h.busy() {
		return nil, nil
	}
	h.accepted = append(h.accepted, t.Name)
	source, size := cmp.Or(h.sim.versions[t.Serial], h.sim.files[t.Name]), t.Layout.TotalBlocks()*int64(t.Layout.BlockSize)
	if t.Kind == wire.Stream {
		size = int64(len(source.data) + t.Layout.ChunkSize())
	}
	return h.sim.newSink(simSink{host: h, name: t.Name, size: size, want: source.data}), nil
}

func (h *host) Warn(err error) {
	h.warnings = append(h.warnings, err.Error())
}

func (h *host) Run(task *receiver.Task) {
	s, r := h.sim, h.receiver
	h.diskFree = max(h.diskFree, s.Elapsed())
	h.worker.Do(task)
	s.After(h.diskFree-s.Elapsed(), func() {
		if r == h.receiver && r.Done(s.Now(), task) {
			h.alarm.Set(s.Now())
		}
	})
}

func (h *host) Ended(_ *receiver.Transfer, err error) {
	if err != nil {
		h.failure = err
		return
	}
	h.delivered, h.doneAt = h.delivered+1, h.sim.Elapsed()
}

// simSink is a file in memory. It holds every test to the one promise: what is committed is what was sent.
type simSink struct {
	host    *host
	name    string
	size    int64
	want    []byte
	data    []byte
	emitted int64
}

// simPart is a partial file and its record.
type simPart struct {
	data, record []byte
}

func (k *simSink) Open() (receiver.Opened, error) {
	part := k.host.parts[k.name]
	if part == nil || int64(len(part.data)) != k.size {
		part = &simPart{data: make([]byte, k.size)}
	}
	k.host.parts[k.name], k.data = part, part.data
	old := k.host.files[k.name]
	return receiver.Opened{Record: part.record, Basis: old != nil && k.host.updates, Twin: len(old) == len(k.want), Window: k.host.window}, nil
}

func (k *simSink) Zero(offset, length int64) error {
	clear(k.data[offset:][:length])
	return nil
}

func (k *simSink) ReadBasis(p []byte, offset int64) bool {
	n, _ := bytes.NewReader(k.host.files[k.name]).ReadAt(p, offset)
	clear(p[n:])
	return n > 0
}

func (k *simSink) Emit(offset, length int64) error {
	if offset != k.emitted || offset+length > int64(len(k.want)) || !bytes.Equal(k.data[offset:][:length], k.want[offset:][:length]) {
		k.host.sim.t.Fatalf("%v passed on wrong bytes at %d", k.host.address, offset)
	}
	k.emitted += length
	return nil
}

func (k *simSink) Keep() error {
	k.data = k.host.files[k.name]
	return k.Commit(int64(len(k.data)))
}

func (k *simSink) Save(record []byte) {
	if part := k.host.parts[k.name]; part != nil && len(record) > 0 {
		part.record = record
	}
}

func (k *simSink) ReadAt(p []byte, offset int64) (int, error) {
	return bytes.NewReader(k.data).ReadAt(p, offset)
}

func (k *simSink) WriteAt(p []byte, offset int64) (int, error) {
	if offset+int64(len(p)) > k.size || k.host.window > 0 && (offset < k.emitted || offset+int64(len(p)) > k.emitted+k.host.window) {
		k.host.sim.t.Fatalf("%v wrote outside its room for %s", k.host.address, k.name)
	}
	if k.host.diskRate > 0 {
		k.host.diskFree += time.Duration(8 * float64(len(p)) / k.host.diskRate * float64(time.Second))
	}
	return copy(k.data[offset:], p), nil
}

func (k *simSink) Commit(size int64) error {
	if !bytes.Equal(k.data[:size], k.want) || k.host.window > 0 && k.emitted != size {
		k.host.sim.t.Fatalf("%v committed a wrong %s", k.host.address, k.name)
	}
	k.host.files[k.name], k.data = k.want, nil
	delete(k.host.parts, k.name)
	return nil
}

func (k *simSink) Abandon(record []byte) {
	k.Save(record)
	if record == nil {
		delete(k.host.parts, k.name)
	}
}
