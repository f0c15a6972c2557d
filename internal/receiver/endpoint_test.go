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
		e.feedbackAddress(epoch, rigServer, true)
	}
	expect(t, "the route until the time-out", e.feedbackAddress(epoch.Add(relayTimeout), rigServer, true), relay)
	late := epoch.Add(relayTimeout + 1)
	expect(t, "the route after it", e.feedbackAddress(late, rigServer, true), rigServer)
	expect(t, "the route of a notice", e.relayOr(rigServer), rigServer)
	e.feedbackAddress(late.Add(probeGap-1), rigServer, true)
	expect(t, "probes within the gap", len(g.reports), 1)
	e.feedbackAddress(late.Add(probeGap), rigServer, true)
	expect(t, "probes after it", len(g.reports), 2)
	e.relay.noteAnswer()
	expect(t, "the route once it answers", e.feedbackAddress(late.Add(probeGap), rigServer, true), relay)
}
