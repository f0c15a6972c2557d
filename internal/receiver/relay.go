package receiver

import (
	"net/netip"
	"time"
)

const (
	// A concentrator answers everything. It is given up after relayTries go unanswered over relayPatience.
	relayTries    = 3
	relayPatience = 500 * time.Millisecond
	relayRetry    = 10 * time.Second
)

// relay is what is known of the concentrator's health.
type relay struct {
	unanswered int
	since      time.Time
	downUntil  time.Time
}

// route returns where feedback for a server goes: to the concentrator if there is one, it is alive, and it may be used.
func (r *Receiver) route(now time.Time, server netip.AddrPort, mayRelay bool) netip.AddrPort {
	c := &r.relay
	if c.unanswered >= relayTries && now.Sub(c.since) > relayPatience {
		*c = relay{downUntil: now.Add(relayRetry)}
	}
	if !mayRelay || !r.config.Relay.IsValid() || now.Before(c.downUntil) {
		return server
	}
	if c.unanswered++; c.unanswered == 1 {
		c.since = now
	}
	return r.config.Relay
}

// RelayDown reports whether the concentrator has stopped answering, so that feedback goes straight to the sender.
func (r *Receiver) RelayDown(now time.Time) bool {
	return now.Before(r.relay.downUntil)
}
