package receiver

import (
	"net/netip"
	"testing"
)

func TestASilentConcentratorIsGivenUpAndProbedUntilItAnswers(t *testing.T) {
	g, relay := newRig(), netip.MustParseAddrPort("192.0.2.2:6120")
	g.config.Relay = relay
	e := newEndpoint(g.config)
	for range relayTries {
		e.route(epoch, rigServer, true)
	}
	expect(t, "the route until the time-out", e.route(epoch.Add(relayTimeout), rigServer, true), relay)
	late := epoch.Add(relayTimeout + 1)
	expect(t, "the route after it", e.route(late, rigServer, true), rigServer)
	expect(t, "the route of a notice", e.relayOr(rigServer), rigServer)
	e.route(late.Add(probeGap-1), rigServer, true)
	expect(t, "probes within the gap", len(g.reports), 1)
	e.route(late.Add(probeGap), rigServer, true)
	expect(t, "probes after it", len(g.reports), 2)
	e.relay.noteAnswer()
	expect(t, "the route once it answers", e.route(late.Add(probeGap), rigServer, true), relay)
}
