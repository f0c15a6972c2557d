package pairs

import (
	"slices"
	"time"
)

// feature is a row of the table: what using it does to a scenario that is otherwise drawn.
type feature struct {
	name  string
	apply func(*scenario)
}

// features are applied in this order. A new one needs a row here, and one in conflicts for each that it excludes.
var features = []feature{
	{"push", func(c *scenario) { c.push = true }},
	{"pull", func(c *scenario) { c.pull = true }},
	{"one-way", oneWay},
	{"stream", stream},
	{"folder", func(c *scenario) { c.folder = true }},
	{"update", func(c *scenario) { c.forSome(func(m *machineSpec) { m.hasOld, m.pipe = true, false }) }},
	{"compression", func(c *scenario) { c.compressible = true }},
	{"keys", func(c *scenario) {
		c.encrypt = c.chance(0.8)
		c.sign = !c.encrypt || c.chance(0.2)
	}},
	{"unicast", func(c *scenario) { c.forSome(func(m *machineSpec) { m.noMulticast = true }) }},
	{"concentrator", func(c *scenario) {
		c.concentrators = pick(c, 1, 1, 2)
		c.forSome(func(m *machineSpec) { m.relayed = true })
	}},
	{"recipients", func(c *scenario) {
		c.push, c.named = true, true
		c.machines = append(c.machines, machineSpec{bystander: true})
	}},
	{"queue", func(c *scenario) { c.push, c.queue, c.files = true, true, pick(c, 2, 2, 3) }},
	{"held", func(c *scenario) { c.push, c.options.Held = true, true }},
	{"in order", func(c *scenario) {
		oneWay(c)
		stream(c)
		c.options.InOrder, c.options.Repeat = true, 1
	}},
	{"spread", func(c *scenario) {
		oneWay(c)
		c.options.Interleave, c.options.Outage = true, pick(c, 0, 300*time.Millisecond)
	}},
}

func oneWay(c *scenario) {
	c.push, c.options.OneWay = true, true
	c.options.Parity, c.options.Repeat = pick(c, 0.2, 0.2, 1), pick(c, 1, 2)
	c.forEach(func(m *machineSpec) { m.silent = c.chance(0.5) })
}

func stream(c *scenario) {
	c.push, c.stream = true, true
	c.backlogChunks, c.producerRate = pick(c, 4, longBacklog), pick(c, c.rate/4, 10*c.rate)
	c.forEach(func(m *machineSpec) { m.pipe = c.chance(0.5) })
}

// conflicts are the pairs that cannot go together, and why. refusals_test.go tries those that reach the engine.
var conflicts = map[pair]string{
	{"pull", "one-way"}:     "asking needs a way back, so a one-way push is not given to those who ask",
	{"pull", "recipients"}:  "a push that names its recipients is not given to those who ask",
	{"one-way", "unicast"}:  "unicast goes only to an address that has answered a cookie",
	{"stream", "folder"}:    "a pipe gives only bytes, so no command can ask for both",
	{"stream", "queue"}:     "a pipe cannot be read again after a restart, so cfdpsrv submit refuses it",
	{"queue", "held"}:       "a job has no such option",
	{"pull", "in order"}:    "it is one-way",
	{"unicast", "in order"}: "it is one-way",
	{"folder", "in order"}:  "it is a stream",
	{"queue", "in order"}:   "it is a stream",
	{"pull", "spread"}:      "it is one-way",
	{"unicast", "spread"}:   "it is one-way",
	{"in order", "spread"}:  "what is sent as it comes cannot wait for later rounds",
}

// pair is the names of two features, in the table's order.
type pair [2]string

func conflict(a, b string) bool {
	return conflicts[pair{a, b}] != "" || conflicts[pair{b, a}] != ""
}

// possiblePairs lists the pairs that can go together.
func possiblePairs() (pairs []pair) {
	for i, a := range features {
		for _, b := range features[i+1:] {
			if !conflict(a.name, b.name) {
				pairs = append(pairs, pair{a.name, b.name})
			}
		}
	}
	return pairs
}

// fits reports whether a feature can be added to those.
func fits(name string, chosen []string) bool {
	return !slices.ContainsFunc(chosen, func(other string) bool { return other == name || conflict(name, other) })
}
