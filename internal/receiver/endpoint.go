package receiver

import (
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/coding/digest"
	"github.com/coherentcast/cfdp/internal/wire"
)

// endpoint is what all parts of one receiver share: its settings, memory and worker, and the way to the network.
type endpoint struct {
	config    Config
	traits    wire.Traits
	id        wire.ReceiverID
	listening bool // pushes are taken

	pool      pool
	tasks     taskQueue
	hasher    digest.Hasher // for chunks of zeros
	relay     relayHealth
	aliases   aliasTable
	hostDrops uint32 // packets that reached this machine and were dropped in it
}

func newEndpoint(config Config) *endpoint {
	return &endpoint{
		config: config,
		traits: config.Codec.Traits(),
		id:     wire.ReceiverID(config.Random.Uint64()),
		pool:   newPool(config.Memory, config.MemoryToSpare),
		tasks:  taskQueue{host: config.Host},
	}
}

func (e *endpoint) send(m wire.Message, to netip.AddrPort) {
	if e.config.Silent {
		return
	}
	e.config.Host.Send(m, to)
	if near := e.aliases.near(to); near.IsValid() {
		e.config.Host.Send(m, near)
	}
}

// sendFeedback sends a report or a receipt. While the concentrator is in doubt, the server gets a copy.
func (e *endpoint) sendFeedback(now time.Time, m wire.Message, server netip.AddrPort, mayRelay bool) {
	doubted := e.relay.doubted(now)
	to := e.feedbackAddress(now, server, mayRelay)
	e.send(m, to)
	if doubted && to != server {
		e.send(m, server)
	}
}

// feedbackAddress returns where feedback for a server goes: to the concentrator if there is one, it is alive, and it
// may be used.
func (e *endpoint) feedbackAddress(now time.Time, server netip.AddrPort, mayRelay bool) netip.AddrPort {
	if e.relay.silent(now) {
		// Trying it with real feedback would stall the transfer each time.
		if e.relay.probeDue(now) {
			e.send(&wire.Report{}, e.config.Relay)
		}
		return server
	}
	if !mayRelay || !e.config.Relay.IsValid() {
		return server
	}
	e.relay.noteSent(now)
	return e.config.Relay
}

// relayOr is route for a message that gets no answer, and so says nothing of the concentrator's health.
func (e *endpoint) relayOr(server netip.AddrPort) netip.AddrPort {
	if !e.config.Relay.IsValid() || e.relay.givenUp() {
		return server
	}
	return e.config.Relay
}

// room is how many bytes the sender may have on their way to us.
func (e *endpoint) room() int {
	return min(e.config.SocketRoom, e.pool.roomToReport(e.tasks.running == 0))
}

// within returns a random part of d.
func (e *endpoint) within(d time.Duration) time.Duration {
	return time.Duration(e.config.Random.Float64() * float64(d))
}

// nonce returns a number for a request. It is never zero, which stands for no request.
func (e *endpoint) nonce() uint32 {
	return e.config.Random.Uint32() | 1
}

func (e *endpoint) identity(now time.Time, id wire.ReceiverID) wire.Identity {
	return wire.Identity{ID: id, Uptime: now.Sub(e.config.Started)}
}

// presence describes this receiver, and no transfer.
func (e *endpoint) presence() *wire.Presence {
	return &wire.Presence{Receiver: e.id, Listening: e.listening, Host: e.config.Name}
}

const (
	// A concentrator answers everything. It is given up after relayTries go unanswered over relayTimeout.
	relayTries   = 3
	relayTimeout = 500 * time.Millisecond
	// A short push may end before then for want of our word, so it is in doubt after doubtTries over doubtAfter.
	doubtTries = 2
	doubtAfter = 100 * time.Millisecond
	// probeGap is the least time between the empty reports that ask whether it is back.
	probeGap = time.Second
)

// relayHealth follows whether the concentrator answers.
type relayHealth struct {
	unanswered int
	since      time.Time // of the first that is unanswered
	probedAt   time.Time // zero unless it was given up
}

func (h *relayHealth) noteSent(now time.Time) {
	h.unanswered++
	if h.unanswered == 1 {
		h.since, h.probedAt = now, time.Time{}
	}
}

func (h *relayHealth) noteAnswer() {
	h.unanswered = 0
}

func (h *relayHealth) doubted(now time.Time) bool {
	return h.unanswered >= doubtTries && now.Sub(h.since) > doubtAfter
}

func (h *relayHealth) silent(now time.Time) bool {
	return h.unanswered >= relayTries && now.Sub(h.since) > relayTimeout
}

// probeDue reports whether to probe now, and if so takes that as done.
func (h *relayHealth) probeDue(now time.Time) bool {
	if now.Sub(h.probedAt) < probeGap {
		return false
	}
	h.probedAt = now
	return true
}

func (h *relayHealth) givenUp() bool {
	return h.unanswered > 0 && !h.probedAt.IsZero()
}
