package sim

import (
	"time"

	"pgregory.net/rapid"

	"github.com/coherentcast/cfdp/internal/testbed/simnet"
)

// DrawLink draws a link with any mix of faults, for a property test.
func DrawLink(t *rapid.T, name string) simnet.Link {
	pick := func(what string, from ...float64) float64 { return rapid.SampledFrom(from).Draw(t, name+" "+what) }
	ms := func(what string, from ...float64) time.Duration {
		return time.Duration(pick(what, from...)) * time.Millisecond
	}
	return simnet.Link{
		Rate: pick("rate", 0, 0, 2*Mbit, 50*Mbit), Buffer: ms("buffer", 20, 200),
		Delay: ms("delay", 0, 0, 5, 150), Jitter: ms("jitter", 0, 0, 1, 20),
		Reorder: rapid.Bool().Draw(t, name+" reorders"),
		Loss:    pick("loss", 0, 0.01, 0.1, 0.25), Burst: pick("burst", 0, 0, 5), Outage: ms("outage", 0, 0, 20),
		Duplicate: pick("duplicates", 0, 0, 0.1), Corrupt: pick("damage", 0, 0, 0.05),
	}
}
