package server

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

// The long run: go test ./server -run Faults -faults 10000
var faults = flag.Int("faults", 200, "how many seeded transfers the fault test runs")

var errSimDiskFull = errors.New("the disk is full")

// faultyDisk fails one write when told to.
type faultyDisk struct {
	simSink
	full map[*host]bool
}

func (k *faultyDisk) WriteAt(p []byte, offset int64) (int, error) {
	if k.full[k.host] {
		delete(k.full, k.host)
		return 0, errSimDiskFull
	}
	return k.simSink.WriteAt(p, offset)
}

// ordeal is one transfer, with faults dealt from its seed.
type ordeal struct {
	*sim
	pull     bool
	size     int
	full     map[*host]bool
	paused   map[*host]bool
	calmFrom time.Duration // no fault lasts beyond this
}

func pick[T int | float64 | time.Duration](o *ordeal, from ...T) T {
	return from[o.Random.IntN(len(from))]
}

func (o *ordeal) startHost(h *host) {
	h.failure = nil
	if o.pull {
		h.get("f")
	} else {
		listen([]*host{h})
	}
}

func (o *ordeal) startServer() {
	o.start()
	if !o.pull {
		o.push("f", PushOptions{Expect: 1 << 20})
	}
}

// lasting undoes a fault after a while, which may be minutes.
func (o *ordeal) lasting(undo func()) {
	length := pick(o, 50*ms, time.Second, 10*time.Second, 3*time.Minute)
	o.calmFrom = max(o.calmFrom, o.Elapsed()+length)
	o.After(length, undo)
}

func (o *ordeal) strike() {
	h := o.hosts[o.Random.IntN(len(o.hosts))]
	switch o.Random.IntN(9) {
	case 0, 1: // kill -9, or a power cut on a disk that lied about syncing
		if h.receiver == nil || h.delivered > 0 {
			return
		}
		h.receiver = nil
		if part := h.parts["f"]; part != nil && len(part.data) > 0 && o.Chance(0.5) {
			clear(part.data[o.Random.IntN(len(part.data)):][:1])
			clear(part.data[o.Random.IntN(len(part.data)):])
		}
		o.lasting(func() { o.startHost(h) })
	case 2:
		if o.engine != nil {
			o.engine = nil
			o.lasting(o.startServer)
		}
	case 3:
		down := []*link{&o.trunk, &o.back, &h.in, &h.out}[o.Random.IntN(4)]
		down.Down = true
		o.lasting(func() { down.Down = false })
	case 4: // stopped: it hears nothing, and its timers wait
		if r := h.receiver; r != nil && h.diskFree <= o.Elapsed() && r.Settled() == (len(r.Transfers()) == 0) {
			o.paused[h] = true
			o.lasting(func() {
				delete(o.paused, h)
				h.alarm.Set(o.Now())
			})
		}
	case 5:
		o.full[h] = true
	case 6: // the source is rewritten
		o.files["f"].changed = true
		o.addFile("f", o.size+o.Random.IntN(3)*1000)
		if !o.pull && o.engine != nil {
			o.engine.shutDown(o.Now(), ErrCancelled)
			o.push("f", PushOptions{Expect: 1 << 20})
		}
	case 7:
		h.noMulticast = true
	case 8:
		o.forge(h)
	}
}

// forge sends a host blocks that have the right ticket, checksum and source, and the wrong content.
func (o *ordeal) forge(h *host) {
	if o.engine == nil || len(o.engine.jobs) == 0 || o.size == 0 || o.newCodec().Traits().Sealed {
		return
	}
	t := o.engine.jobs[0].file.Ticket()
	for range 20 {
		stripe := o.Random.Uint32N(t.Layout.Stripes())
		symbol := o.Random.IntN(wire.MaxSymbols)
		h.deliver(new(native.Codec).Append(nil, &wire.Block{
			Ticket: t.Number, Stripe: stripe, Blocks: t.Layout.Blocks(stripe), Symbol: symbol,
			Data: slices.Repeat([]byte{0xEE}, t.Layout.SymbolLen(stripe, symbol)),
		}))
	}
}

func runOrdeal(t *testing.T, seed uint64) {
	o := &ordeal{sim: newSim(t, seed), full: map[*host]bool{}, paused: map[*host]bool{}}
	o.pull, o.blockSize = o.Chance(0.5), pick(o, 64, 256)
	o.size = o.blockSize*pick(o, 0, 1, 128, 500, 1500) + pick(o, 0, 0, 7)
	o.out.Rate = pick(o, 2*mbit, 10*mbit)
	o.trunk.Delay, o.back.Loss = pick(o, 0, ms, 100*ms), pick(o, 0, 0.1)
	o.isPaused = func(h *host) bool { return o.paused[h] }
	o.newSink = func(k simSink) receiver.Sink { return &faultyDisk{k, o.full} }
	if o.Chance(0.3) {
		o.useKeys(o.Chance(0.5), o.Chance(0.7))
	}
	o.addFile("f", o.size)
	for range 1 + o.Random.IntN(3) {
		h := o.addHosts(1, link{Loss: pick(o, 0, 0.02, 0.2), Corrupt: pick(o, 0, 0.01), Duplicate: pick(o, 0, 0.05)})[0]
		h.config.Memory = pick(o, 0, 4*128*o.blockSize)
		o.startHost(h)
	}
	o.startServer()
	for range o.Random.IntN(6) {
		o.After(o.Within(pick(o, 20*ms, 500*ms, 2*time.Second)), o.strike)
	}
	o.idle(2 * time.Second)

	// A receiver may give up during a fault, but must say why; started again, it must finish.
	for tries := 0; ; tries++ {
		ended := func(h *host) bool {
			return h.delivered > 0 || h.failure != nil && h.receiver != nil && len(h.receiver.Transfers()) == 0
		}
		calm := func() bool {
			return o.Elapsed() >= o.calmFrom && !slices.ContainsFunc(o.hosts, func(h *host) bool { return !ended(h) })
		}
		if !o.Run(max(o.Elapsed(), o.calmFrom)+2*time.Minute, calm) && !calm() {
			t.Fatalf("seed %d: a receiver hangs", seed)
		}
		failed := slices.DeleteFunc(slices.Clone(o.hosts), func(h *host) bool { return h.delivered > 0 })
		if len(failed) == 0 {
			return
		}
		if tries == 3 {
			t.Fatalf("seed %d: with every fault over, a receiver still fails: %v", seed, failed[0].failure)
		}
		for _, h := range failed {
			o.startHost(h)
		}
	}
}

// No mix of faults may hang a receiver, or have it commit anything but one whole version, which simSink checks.
func TestFaultsNeverGiveAWrongFileOrAHang(t *testing.T) {
	runs := *faults
	if testing.Short() {
		runs /= 5
	}
	for seed := range uint64(runs) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			runOrdeal(t, seed)
		})
	}
}
