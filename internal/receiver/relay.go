package receiver

import (
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// A concentrator answers everything. It is given up after relayTries go unanswered over relayPatience.
	relayTries    = 3
	relayPatience = 500 * time.Millisecond
	// probeGap is the least time between the empty reports that ask whether it is back.
	probeGap = time.Second
)

// relay is what is known of the concentrator's health. Any answer sets unanswered to 0.
type relay struct {
	unanswered int
	since      time.Time
	probedAt   time.Time // zero unless it was given up
}

// route returns where feedback for a server goes: to the concentrator if there is one, it is alive, and it may be used.
func (r *Receiver) route(now time.Time, server netip.AddrPort, mayRelay bool) netip.AddrPort {
	c := &r.relay
	if c.unanswered >= relayTries && now.Sub(c.since) > relayPatience {
		// Trying it with real feedback would stall the transfer each time.
		if now.Sub(c.probedAt) >= probeGap {
			c.probedAt = now
			r.send(&wire.Report{}, r.config.Relay)
		}
		return server
	}
	if !mayRelay || !r.config.Relay.IsValid() {
		return server
	}
	c.unanswered++
	if c.unanswered == 1 {
		c.since, c.probedAt = now, time.Time{}
	}
	return r.config.Relay
}

// relayOr is route for a message that draws no answer, and so says nothing of the concentrator's health.
func (r *Receiver) relayOr(server netip.AddrPort) netip.AddrPort {
	if !r.config.Relay.IsValid() || r.relay.givenUp() {
		return server
	}
	return r.config.Relay
}

func (c *relay) givenUp() bool {
	return c.unanswered > 0 && !c.probedAt.IsZero()
}

// RelayDown reports whether the concentrator has stopped answering, so that feedback goes straight to the sender.
func (r *Receiver) RelayDown(time.Time) bool {
	return r.relay.givenUp()
}
