package sender_test

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

// The long run: go test ./internal/sender -run Faults -faults 10000
var faults = flag.Int("faults", 0, "how many seeded transfers the fault test runs; default 40, or 200 in a long run")

var errSimDiskFull = errors.New("the disk is full")

// faultyDisk fails one write when told to.
type faultyDisk struct {
	sim.Sink
	full map[*sim.Host]bool
}

func (k *faultyDisk) WriteAt(p []byte, offset int64) (int, error) {
	if k.full[k.Host] {
		delete(k.full, k.Host)
		return 0, errSimDiskFull
	}
	return k.Sink.WriteAt(p, offset)
}

// faultRun is one transfer, with faults dealt from its seed.
type faultRun struct {
	*sim.Sim
	pull     bool
	size     int
	full     map[*sim.Host]bool
	push     *sim.Push     // the latest
	calmFrom time.Duration // no fault lasts beyond this
}

func pick[T int | float64 | time.Duration](o *faultRun, from ...T) T {
	return from[o.Random.IntN(len(from))]
}

func (o *faultRun) startHost(h *sim.Host) {
	h.Failure = nil
	if o.pull {
		h.Get("f")
	} else {
		sim.Listen([]*sim.Host{h})
	}
}

func (o *faultRun) startServer() {
	o.Start()
	if !o.pull {
		o.push = o.Push("f", sender.PushOptions{Expect: 1 << 20})
	}
}

// lasting undoes a fault after a while, which may be minutes.
func (o *faultRun) lasting(undo func()) {
	length := pick(o, 50*ms, time.Second, 10*time.Second, 3*time.Minute)
	o.calmFrom = max(o.calmFrom, o.Elapsed()+length)
	o.After(length, undo)
}

func (o *faultRun) injectFault() {
	h := o.Hosts[o.Random.IntN(len(o.Hosts))]
	switch o.Random.IntN(9) {
	case 0, 1: // kill -9, or a power cut on a disk that lied about syncing
		if h.Receiver == nil || h.Delivered > 0 {
			return
		}
		h.Receiver = nil
		if part := h.Disk.Parts["f"]; part != nil && len(part.Data) > 0 && o.Chance(0.5) {
			clear(part.Data[o.Random.IntN(len(part.Data)):][:1])
			clear(part.Data[o.Random.IntN(len(part.Data)):])
		}
		o.lasting(func() { o.startHost(h) })
	case 2:
		if o.Engine != nil {
			o.Engine = nil
			o.lasting(o.startServer)
		}
	case 3:
		down := []*simnet.Link{&o.Trunk, &o.Back, &h.In, &h.Out}[o.Random.IntN(4)]
		down.Down = true
		o.lasting(func() { down.Down = false })
	case 4: // stopped: it hears nothing, and its timers wait
		if r := h.Receiver; r != nil && h.Disk.FreeAt <= o.Elapsed() && r.Settled() == (len(r.Transfers()) == 0) {
			h.Paused = true
			o.lasting(func() {
				h.Paused = false
				h.Wake()
			})
		}
	case 5:
		o.full[h] = true
	case 6: // the source is rewritten
		o.Files["f"].Changed = true
		o.AddFile("f", o.size+o.Random.IntN(3)*1000)
		if !o.pull && o.Engine != nil {
			o.push.Cancel()
			o.push = o.Push("f", sender.PushOptions{Expect: 1 << 20})
		}
	case 7:
		h.NoMulticast = true
	case 8:
		o.forge(h)
	}
}

// forge sends a host blocks that have the right ticket, checksum and source, and the wrong content.
func (o *faultRun) forge(h *sim.Host) {
	if o.Engine == nil || len(o.Engine.Snapshot(o.Now()).Transfers) == 0 || o.size == 0 ||
		o.NewCodec().Traits().Sealed {
		return
	}
	t := o.Engine.Snapshot(o.Now()).Transfers[0]
	for range 20 {
		stripe := o.Random.Uint32N(t.Layout.Stripes())
		symbol := o.Random.IntN(wire.MaxSymbols)
		h.Deliver(new(native.Codec).Append(nil, &wire.Block{
			Ticket: t.Ticket, Stripe: stripe, Blocks: t.Layout.Blocks(stripe), Symbol: symbol,
			Data: slices.Repeat([]byte{0xEE}, t.Layout.SymbolLen(stripe, symbol)),
		}))
	}
}

func runWithFaults(t *testing.T, seed uint64) {
	o := &faultRun{Sim: sim.New(t, seed), full: map[*sim.Host]bool{}}
	o.pull, o.BlockSize = o.Chance(0.5), pick(o, 64, 256)
	o.size = o.BlockSize*pick(o, 0, 1, 128, 500, 1500) + pick(o, 0, 0, 7)
	o.Out.Rate = pick(o, 2*sim.Mbit, 10*sim.Mbit)
	o.Trunk.Delay, o.Back.Loss = pick(o, 0, ms, 100*ms), pick(o, 0, 0.1)
	o.NewSink = func(k sim.Sink) receiver.Sink { return &faultyDisk{k, o.full} }
	if o.Chance(0.3) {
		o.UseKeys(o.Chance(0.5), o.Chance(0.7))
	}
	o.AddFile("f", o.size)
	for range 1 + o.Random.IntN(3) {
		h := o.AddHosts(1, simnet.Link{Loss: pick(o, 0, 0.02, 0.2), Corrupt: pick(o, 0, 0.01),
			Duplicate: pick(o, 0, 0.05)})[0]
		h.Config.Memory = pick(o, 0, 4*128*o.BlockSize)
		o.startHost(h)
	}
	o.startServer()
	for range o.Random.IntN(6) {
		o.After(o.Within(pick(o, 20*ms, 500*ms, 2*time.Second)), o.injectFault)
	}
	o.Idle(2 * time.Second)

	// A receiver may give up during a fault, but must say why; started again, it must finish.
	for tries := 0; ; tries++ {
		ended := func(h *sim.Host) bool {
			return h.Delivered > 0 || h.Failure != nil && h.Receiver != nil && len(h.Receiver.Transfers()) == 0
		}
		calm := func() bool {
			return o.Elapsed() >= o.calmFrom && !slices.ContainsFunc(o.Hosts, func(h *sim.Host) bool {
				return !ended(h)
			})
		}
		if !o.Run(max(o.Elapsed(), o.calmFrom)+2*time.Minute, calm) && !calm() {
			t.Fatalf("seed %d: a receiver hangs", seed)
		}
		failed := slices.DeleteFunc(slices.Clone(o.Hosts), func(h *sim.Host) bool { return h.Delivered > 0 })
		if len(failed) == 0 {
			return
		}
		if tries == 3 {
			t.Fatalf("seed %d: with every fault over, a receiver still fails: %v", seed, failed[0].Failure)
		}
		for _, h := range failed {
			o.startHost(h)
		}
	}
}

// No mix of faults may hang a receiver, or have it commit anything but one whole version, which sim.Sink checks.
func TestFaultsNeverGiveAWrongFileOrAHang(t *testing.T) {
	runs := cmp.Or(*faults, testbed.Pick(40, 200))
	for seed := range uint64(runs) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			runWithFaults(t, seed)
		})
	}
}
