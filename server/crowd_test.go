package server

import (
	"bytes"
	"flag"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

// The full size takes minutes: go test ./server -run Crowd -crowd 10000 -v
var crowd = flag.Int("crowd", 500, "how many receivers the crowd test has")

const crowdBlock = 16

// padded is the native wire with small blocks, each padded to the usual packet size. The protocol then sees the
// packets, timing and loss of a real file, while ten thousand copies of the content fit in memory.
type padded struct {
	native.Codec
}

const padding = defaultBlockSize - crowdBlock

func (p *padded) Append(dst []byte, m wire.Message) []byte {
	dst = p.Codec.Append(dst, m)
	if _, block := m.(*wire.Block); block {
		dst = append(dst, make([]byte, padding)...)
	}
	return dst
}

func (p *padded) Decode(packet []byte) (wire.Message, error) {
	if len(packet) > padding {
		packet = packet[:len(packet)-padding]
	}
	return p.Codec.Decode(packet)
}

// checkingSink compares what is written with the source, and keeps nothing.
type checkingSink struct {
	simSink
	matched int64
}

func (k *checkingSink) Open() (receiver.Opened, error) { return receiver.Opened{}, nil }

func (k *checkingSink) WriteAt(p []byte, offset int64) (int, error) {
	if bytes.Equal(p, k.want[offset:][:len(p)]) {
		k.matched += int64(len(p))
	}
	return len(p), nil
}

func (k *checkingSink) Commit(int64) error {
	if k.matched != int64(len(k.want)) {
		k.host.sim.t.Fatalf("%v committed a wrong file", k.host.address)
	}
	return nil
}

func TestACrowdCostsLittleMoreThanOneReceiver(t *testing.T) {
	if testing.Short() {
		t.Skip("this delivers millions of packets")
	}
	const size = 16 * mib
	receivers := *crowd
	for _, c := range []struct {
		name   string
		expect int
		delay  time.Duration
		pull   bool
		cost   float64
	}{
		{name: "expected", expect: receivers, cost: 1.12},
		{name: "unannounced", cost: 1.12},
		{name: "pulling", pull: true, cost: 1.25},
		{name: "unannounced, by satellite", delay: 300 * ms, cost: 1.2},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			s := newSim(t, 1)
			s.blockSize, s.newCodec = crowdBlock, func() wire.Codec { return new(padded) }
			s.out.Rate, s.trunk.Delay, s.back.Delay = 100*mbit, c.delay, c.delay
			s.addFile("f", size/defaultBlockSize*crowdBlock)
			s.newSink = func(k simSink) receiver.Sink { return &checkingSink{simSink: k} }
			s.addHosts(receivers, link{Loss: 0.01})
			s.start()
			if c.pull {
				for _, h := range s.hosts {
					h.get("f")
				}
			} else {
				listen(s.hosts)
				s.push("f", PushOptions{Expect: c.expect})
			}
			took := s.await(s.hosts, 1, time.Minute)
			s.idle(10 * time.Second)
			var receipts int
			if err := s.db.QueryRow(`SELECT count(*) FROM receipt`).Scan(&receipts); err != nil || receipts != receivers {
				t.Fatalf("%d receipts: %v", receipts, err)
			}
			cost, feedback := s.cost(size), float64(s.back.Packets)/float64(receivers)
			t.Logf("cost %.3f; %.2f feedback packets a receiver; %v", cost, feedback, took)
			// The pilots' reports follow the length of the transfer, and not the size of the crowd.
			if limit := 4.5 + 4000/float64(receivers); cost > c.cost || feedback > limit {
				t.Errorf("want a cost of at most %.2f and at most %.1f packets", c.cost, limit)
			}
		})
	}
}
