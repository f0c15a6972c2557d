package pairs

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
)

const (
	ms = time.Millisecond
	// pushTimeout ends a push that waits for a receiver which cannot finish. It outlasts every other wait.
	pushTimeout = time.Minute
	heldFor     = 700 * ms
	// longBacklog is more chunks than any stream here has.
	longBacklog = 1000
)

// scenario is all that a seed decides before anything is sent.
type scenario struct {
	seed     uint64
	random   *rand.Rand
	features []string

	push, pull, stream, folder, queue bool
	joined                            bool // those who pull ask for a push by its name, and no folder is served
	named                             bool // the push names all machines but the bystanders
	compressible, encrypt, sign       bool
	options                           sender.PushOptions

	files, blockSize int
	backlogChunks    int     // of a stream
	producerRate     float64 // of a stream, in bits a second

	rate          float64 // in bits a second
	delay         time.Duration
	loss          simnet.Link // of each machine's link, and each concentrator's
	sharedLoss    bool        // the loss towards the machines is on the trunk instead
	concentrators int         // in a chain
	machines      []machineSpec
	restarts      []restart
}

// machineSpec is what sets one receiver apart.
type machineSpec struct {
	pulls, silent, pipe, hasOld, noMulticast, relayed, bystander bool
}

// restart stops a process for a while.
type restart struct {
	victim  victim
	which   int
	at      float64 // as a share of the time that the transfer should take
	down    time.Duration
	orderly bool // by a signal that it can handle
}

type victim string

const (
	aReceiver     victim = "receiver"
	theSender     victim = "sender"
	aConcentrator victim = "concentrator"
)

func pick[T any](c *scenario, from ...T) T {
	return from[c.random.IntN(len(from))]
}

func (c *scenario) chance(p float64) bool {
	return c.random.Float64() < p
}

func (c *scenario) forEach(change func(*machineSpec)) {
	for i := range c.machines {
		change(&c.machines[i])
	}
}

// forSome changes all machines, or at least one.
func (c *scenario) forSome(change func(*machineSpec)) {
	all, one := c.chance(0.5), c.random.IntN(len(c.machines))
	for i := range c.machines {
		if all || i == one || c.chance(0.3) {
			change(&c.machines[i])
		}
	}
}

// draw returns a seed's scenario. Consecutive seeds go through all possible pairs, and add up to two more features.
func draw(seed uint64) *scenario {
	c := &scenario{seed: seed, random: rand.New(rand.NewPCG(seed, 0)), files: 1}
	pairs := possiblePairs()
	c.features = slices.Clone(pairs[seed%uint64(len(pairs))][:])
	for range pick(c, 0, 0, 1, 2) {
		if more := pick(c, features...).name; fits(more, c.features) {
			c.features = append(c.features, more)
		}
	}
	c.blockSize = pick(c, 64, 64, 64, 100, 256)
	c.machines = make([]machineSpec, pick(c, 1, 2, 2, 2, 3, 3, 4))
	if c.chance(0.02) {
		c.machines = make([]machineSpec, 12) // more than can be pilots
	}
	c.drawLinks()
	for _, f := range features {
		if slices.Contains(c.features, f.name) {
			f.apply(c)
		}
	}
	c.drawRoles()
	c.drawRestarts()
	return c
}

func (c *scenario) drawLinks() {
	c.rate, c.delay = pick(c, 2*sim.Mbit, 10*sim.Mbit, 100*sim.Mbit), pick(c, 0, ms, ms, 40*ms)
	c.loss = pick(c,
		simnet.Link{},
		simnet.Link{Loss: 0.02},
		simnet.Link{Loss: 0.1},
		simnet.Link{Loss: 0.05, Burst: 5},
		simnet.Link{Loss: 0.1, Outage: 20 * ms},
		simnet.Link{Loss: 0.02, Duplicate: 0.05, Corrupt: 0.01, Jitter: ms, Reorder: true},
	)
	c.sharedLoss = c.chance(0.2)
}

// drawRoles settles who pulls, and how the push learns when it is over.
func (c *scenario) drawRoles() {
	if !c.push && !c.pull {
		c.pull = fits("pull", c.features) && c.chance(0.4)
		c.push = !c.pull
	}
	c.forEach(func(m *machineSpec) { m.pulls = c.pull })
	if c.push && c.pull {
		c.machines = append(c.machines, c.machines[0])
		c.machines[0].pulls = false
		c.joined = c.stream || !c.queue && c.chance(0.5)
	}
	if !c.push || c.options.OneWay {
		return
	}
	// Without a number to wait for, a short push may be over before those who ask for it are heard.
	if c.joined || c.chance(0.5) {
		for _, m := range c.machines {
			if c.takesPush(m) {
				c.options.Expect++
			}
		}
	}
	c.options.Gather, c.options.Timeout = pick(c, 0, 0, 300*ms), pushTimeout
}

func (c *scenario) takesPush(m machineSpec) bool {
	return !m.bystander && (!m.pulls || c.joined)
}

func (c *scenario) drawRestarts() {
	victims := []victim{aReceiver, aReceiver, theSender}
	if c.concentrators > 0 {
		victims = append(victims, aConcentrator, aConcentrator)
	}
	if c.queue {
		victims = append(victims, theSender)
	}
	for range pick(c, 0, 0, 1, 1, 2, 3) {
		c.restarts = append(c.restarts, restart{
			victim: pick(c, victims...), which: c.random.IntN(12), at: c.random.Float64() * pick(c, 1.0, 1, 3),
			down: pick(c, ms, 100*ms, 100*ms, 1500*ms, 5*time.Second), orderly: c.chance(0.3),
		})
	}
}

func (c *scenario) String() string {
	l := c.loss
	return fmt.Sprintf("%s; push %t, pull %t, joined %t; blocks of %d at %g Mbit/s, delay %v; "+
		"loss %g, bursts of %g, outages of %v, jitter %v, shared %t\noptions %+v\nmachines %+v\nrestarts %+v",
		strings.Join(c.features, " + "), c.push, c.pull, c.joined, c.blockSize, c.rate/sim.Mbit, c.delay,
		l.Loss, l.Burst, l.Outage, l.Jitter, c.sharedLoss, c.options, c.machines, c.restarts)
}
