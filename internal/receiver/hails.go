package receiver

import (
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// hailAfter is longer than a LAN's sender takes to hear its first answer.
	hailAfter = 20 * time.Millisecond
	maxHails  = 8
)

// Hailer is a Host that can reach a server on its own subnet without knowing its link address.
type Hailer interface {
	// Hail broadcasts a message to the server's port, if the server is on a subnet of this machine's.
	Hail(m wire.Message, server netip.AddrPort)
}

// hails repeats the first answers by broadcast while the sender has heard nobody. Where a long link is bridged, they
// wait a whole round trip for ARP, and all that time the sender cannot find its rate.
type hails struct {
	since time.Time // the first answer
	sent  int
}

// due reports whether an answer to that poll should be broadcast too, and if so takes that as done.
func (h *hails) due(now time.Time, m *wire.Poll) bool {
	if h.since.IsZero() {
		h.since = now
	}
	if !awaitsFirstAnswer(m) || now.Sub(h.since) < hailAfter || h.sent == maxHails {
		return false
	}
	h.sent++
	return true
}

// awaitsFirstAnswer reports whether a poll is from a sender that is sending to an audience which it has yet to hear.
func awaitsFirstAnswer(m *wire.Poll) bool {
	return m.RoundTrip == 0 && m.Audience > 1 && !m.Held
}
