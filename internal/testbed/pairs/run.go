package pairs

import (
	"fmt"
	"runtime/debug"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
)

// patience is the simulated time within which everything must have ended: a push's time-out, a receiver's after it,
// and the restarts.
const patience = pushTimeout + 30*time.Second + 30*time.Second

// run plays one scenario.
type run struct {
	*sim.Sim
	scenario *scenario
	logf     func(format string, args ...any)

	options       sender.PushOptions
	backlogChunks int
	contents      []*content
	sender        sending
	machines      []*machine
	concentrators []*sim.Concentrator // the last is the one that machines use
	meter         meter

	pending      int  // restarts that are yet to begin or end
	restarted    bool // a receiver or the sender has been
	relayStopped bool
	mended       bool // the faults are over, and what failed is being tried again
}

// failure is how a run ends at the first thing that is wrong.
type failure struct{ error }

// tester is the sim.Tester of one run.
type tester struct {
	cleanups []func()
}

func (*tester) Helper() {}

func (t *tester) Cleanup(f func()) { t.cleanups = append(t.cleanups, f) }

func (*tester) Fatalf(format string, args ...any) { panic(failure{fmt.Errorf(format, args...)}) }

// play runs a scenario, and returns what the oracle finds wrong. It gives log each thing that happens.
func play(c *scenario, log func(string)) (err error) {
	t := new(tester)
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case failure:
			err = cause.error
		default:
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
		for _, cleanup := range t.cleanups {
			cleanup()
		}
	}()
	r := &run{Sim: sim.New(t, c.seed), scenario: c}
	r.logf = func(format string, args ...any) {
		if log != nil {
			log(fmt.Sprintf("%12v ", r.Elapsed().Round(time.Microsecond)) + fmt.Sprintf(format, args...))
		}
	}
	r.build()
	r.begin()
	r.awaitEnd()
	r.judgeFirstTry()
	r.judgeCost()
	r.tryAgain()
	r.judgeEnd()
	return nil
}

func (r *run) build() {
	c := r.scenario
	r.sender.run, r.options, r.backlogChunks = r, c.options, c.backlogChunks
	r.BlockSize, r.Out.Rate, r.OnlyPushes = c.blockSize, c.rate, c.joined || !c.pull && !c.queue
	if c.options.OneWay {
		r.Rate = int64(c.rate)
	}
	if c.sharedLoss {
		r.Trunk = c.loss
	}
	r.Trunk.Delay, r.Back.Delay = c.delay, r.Back.Delay+c.delay
	r.UseKeys(c.encrypt, c.sign)
	for i := range c.files {
		f := r.addContent(string(rune('a' + i)))
		r.contents = append(r.contents, f)
		r.logf("%s has %d bytes in %d stripes", f.name, len(f.Data), f.layout.Stripes())
	}
	var upstream *sim.Concentrator
	for range c.concentrators {
		upstream = r.AddConcentrator(upstream, r.linkBack())
		r.concentrators = append(r.concentrators, upstream)
	}
	for _, spec := range c.machines {
		m := r.addMachine(spec)
		r.machines = append(r.machines, m)
		if c.named && !spec.bystander {
			r.options.To = append(r.options.To, m.String())
		}
	}
	r.NewSink = func(k sim.Sink) receiver.Sink {
		m, f := r.machines[slices.Index(r.Hosts, k.Host)], r.content(k.Ticket.Name)
		if m.missed[k.Ticket.Number] {
			f.latecomers++
		}
		return &place{Sink: k, machine: m, content: f}
	}
	r.meter.watch(r)
}

func (r *run) content(name string) *content {
	return r.contents[slices.IndexFunc(r.contents, func(f *content) bool { return f.name == name })]
}

func (r *run) linkIn() simnet.Link {
	if r.scenario.sharedLoss {
		return simnet.Link{}
	}
	return r.scenario.loss
}

// linkBack has no bursts that are counted in packets. So few pass there that one such burst would last for seconds.
// Nor does it damage what is encrypted: a sender cannot tell that from another key, and would say so.
func (r *run) linkBack() simnet.Link {
	link := r.scenario.loss
	link.Burst = 0
	if r.scenario.encrypt {
		link.Corrupt = 0
	}
	return link
}

func (r *run) begin() {
	c := r.scenario
	r.sender.start()
	for _, m := range r.machines {
		if !m.pulls || !c.joined {
			m.start()
		}
	}
	expected := 4*c.delay + 5*ms + c.options.Gather
	for _, f := range r.contents {
		expected += time.Duration(2 * 8 * float64(len(f.Data)) / c.rate * float64(time.Second))
		if c.push {
			r.sender.submit(f)
		}
	}
	for _, fault := range c.restarts {
		r.pending++
		r.After(time.Duration(fault.at*float64(expected)), func() { r.restart(fault) })
	}
}

func (r *run) restart(fault restart) {
	var start func()
	switch m := r.machines[fault.which%len(r.machines)]; fault.victim {
	case aReceiver:
		if m.stop(fault.orderly) {
			r.logf("%v is stopped", m)
			r.doubt()
			start = m.start
		}
	case theSender:
		if r.sender.stop(fault.orderly) {
			r.logf("the sender is stopped")
			r.doubt()
			start = r.sender.start
		}
	case aConcentrator:
		r.logf("a concentrator is stopped")
		c := r.concentrators[fault.which%len(r.concentrators)]
		c.Dead, start, r.relayStopped = true, c.Restart, true
	}
	r.After(fault.down, func() {
		r.pending--
		if start != nil {
			start()
		}
	})
}

// doubt notes a restart for the oracle, which asks less of some of what was under way.
func (r *run) doubt() {
	r.restarted = true
	for _, j := range r.sender.jobs {
		j.doubted = j.doubted || j.open()
	}
}

func (r *run) awaitEnd() {
	busy := func(m *machine) bool { return !m.idle() }
	ended := func() bool { return r.pending == 0 && r.sender.idle() && !slices.ContainsFunc(r.machines, busy) }
	for limit := r.Elapsed() + patience; ; {
		if !r.Run(limit, ended) {
			r.T.Fatalf("it hangs: after %v the sender is idle: %t; the first busy machine is number %d", r.Elapsed(),
				r.sender.idle(), slices.IndexFunc(r.machines, busy))
		}
		r.Idle(r.scenario.delay + 2*ms) // for what is on its way
		if ended() {
			return
		}
	}
}

// tryAgain mends the network, and does what a user would about each thing that failed or is missing.
func (r *run) tryAgain() {
	c := r.scenario
	r.mended, r.Trunk = true, simnet.Link{Delay: c.delay}
	r.backlogChunks = longBacklog
	r.logf("the faults are over")
	for _, concentrator := range r.concentrators {
		*concentrator.In() = simnet.Link{}
	}
	for _, m := range r.machines {
		m.In, m.Out = simnet.Link{}, simnet.Link{}
		if m.pulls && !c.joined && !m.has(r.contents[0]) {
			m.start()
		}
	}
	for _, f := range r.contents {
		lacks := func(m *machine) bool { return c.takesPush(m.machineSpec) && !m.has(f) }
		if c.push && (!r.sender.succeeded(f) || slices.ContainsFunc(r.machines, lacks)) {
			r.sender.submit(f)
		}
	}
	r.awaitEnd()
}
