package receiver

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
)

// abandonedAfter is how long a push must have been silent to give way to another.
const abandonedAfter = time.Second

// contact is where a transfer's sender is, when it was last heard, and when the transfer last got anywhere.
type contact struct {
	server     netip.AddrPort
	origin     netip.AddrPort // that the ticket first came from
	acceptedAt time.Time
	progressAt time.Time // the time-out runs from here
	polledAt   time.Time // acceptedAt, until the first poll
	blockAt    time.Time // of the last block from the server
	unknownAt  time.Time // when the sender said that it does not know the ticket; a poll clears it
	closed     bool      // the sender has ended the push
}

func newContact(now time.Time, server netip.AddrPort) contact {
	return contact{server: server, origin: server, acceptedAt: now, progressAt: now, polledAt: now}
}

// noteProgress restarts the time-out. It is also for a wait that is nobody's fault.
func (c *contact) noteProgress(now time.Time) {
	c.progressAt = now
}

func (c *contact) noteBlock(now time.Time) {
	c.blockAt = now
}

// noteTicket is for a one-way push, which has no polls.
func (c *contact) noteTicket(now time.Time) {
	c.polledAt = now
}

func (c *contact) notePoll(now time.Time, from netip.AddrPort) {
	c.server, c.polledAt, c.unknownAt = from, now, time.Time{}
}

func (c *contact) noteUnknownTicket(now time.Time) {
	c.unknownAt = cmp.Or(c.unknownAt, now)
}

func (c *contact) noteClosed() {
	c.closed = true
}

func (c *contact) moveTo(server netip.AddrPort) {
	c.server = server
}

// silence is the time since the last poll or block.
func (c *contact) silence(now time.Time) time.Duration {
	return now.Sub(loop.Later(c.polledAt, c.blockAt))
}

// senderGone reports whether the sender has forgotten the ticket, or fallen silent.
func (c *contact) senderGone(now time.Time) bool {
	return !c.unknownAt.IsZero() || c.silence(now) > abandonedAfter
}

// ticketLost reports whether the sender forgot the ticket so long ago that it will not take it up again.
func (c *contact) ticketLost(now time.Time) bool {
	return !c.unknownAt.IsZero() && now.Sub(c.unknownAt) > abandonedAfter
}
