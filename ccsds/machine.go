package ccsds

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
	"github.com/coherentcast/cfdp/internal/loop"
)

const (
	// idleWait is the deadline of a machine that has none.
	idleWait = time.Hour
	// lateCopies is how long after a transaction's end its Metadata is taken for a copy that needs no warning.
	lateCopies = time.Second
)

// machine is the protocol. It takes packets and the time, and leaves packets in its links' batches.
// It owns no socket or clock, and is not safe for concurrent use.
type machine struct {
	config  Config
	folders *folders
	journal *journal
	tell    func(Indication)
	now     time.Time

	links     []*link
	open      map[ID]transaction
	parked    map[ID]bool // open in the state file, and left for an entity that is not transient
	history   history
	queue     []*outgoing // waiting for one of MaxOutgoing places
	requests  []*request
	sequences map[uint64]uint64 // the next of each local entity
	outgoing  int               // that hold a place
	incoming  int

	decoder  pdu.Decoder
	window   []byte // for reading a file back
	totals   Totals
	warnings loop.Throttle
	failure  error // of the journal, after which nothing may be sent
}

func newMachine(config Config, folders *folders, journal *journal, tell func(Indication), now time.Time) (*machine, error) {
	m := &machine{config: config, folders: folders, journal: journal, tell: tell, now: now,
		open: map[ID]transaction{}, parked: map[ID]bool{}, sequences: map[uint64]uint64{}, history: history{byID: map[ID]*Transaction{}}}
	for _, peer := range config.Peers {
		m.links = append(m.links, newLink(peer, &m.totals))
	}
	return m, m.restore()
}

func (m *machine) linkTo(peer uint64) *link {
	for _, l := range m.links {
		if l.ID == peer {
			return l
		}
	}
	return nil
}

func (m *machine) isLocal(id uint64) bool {
	return slices.ContainsFunc(m.config.Locals, func(l Local) bool { return l.ID == id })
}

func (m *machine) warn(format string, args ...any) {
	if line := fmt.Sprintf(format, args...); m.warnings.Allow(m.now, line) {
		m.config.Logger.Warn(line)
	}
}

func (m *machine) reject(format string, args ...any) {
	m.totals.Rejected++
	m.warn(format, args...)
}

// receive takes one datagram, which may hold several PDUs.
func (m *machine) receive(now time.Time, packet []byte, from netip.AddrPort) {
	m.now = now
	for first := true; len(packet) > 0; first = false {
		header, body, rest, err := m.decoder.Decode(packet)
		if err != nil {
			if first { // after a PDU, it is a frame's padding
				m.reject("dropped a packet from %v: %v", from.Addr(), err)
			}
			return
		}
		m.totals.ReceivedPDUs++
		m.totals.ReceivedOctets += int64(len(packet) - len(rest))
		m.dispatch(header, body, from)
		packet = rest
	}
}

func (m *machine) dispatch(h pdu.Header, body pdu.Body, from netip.AddrPort) {
	local, peer := h.Destination, h.Source
	if h.TowardSender {
		local, peer = peer, local
	}
	l := m.linkTo(peer)
	if l == nil || !m.isLocal(local) {
		m.reject("dropped a PDU from entity %d to entity %d, since one of them is not configured here", peer, local)
		return
	}
	if id := (ID{h.Source, h.Sequence}); m.parked[id] {
		m.reject("dropped a PDU of transaction %v, which waits in the state file for the entity to serve again", id)
		return
	}
	l.heardFrom(from)
	m.handToTransaction(l, h, body)
	if eof, ok := body.(*pdu.EOF); ok && Condition(eof.Condition) != NoError && !h.Unacknowledged {
		m.confirmCancellation(l, h, eof)
	}
}

func (m *machine) handToTransaction(l *link, h pdu.Header, body pdu.Body) {
	id := ID{h.Source, h.Sequence}
	if t, ok := m.open[id]; ok {
		if t.shared().header.Destination == h.Destination {
			t.receive(h, body)
		} else {
			m.reject("dropped a PDU that names transaction %v with another destination", id)
		}
		return
	}
	ended := m.history.byID[id]
	switch late := ended != nil && m.now.Sub(ended.Ended) < m.config.Remember; {
	case late || h.TowardSender && ended != nil:
		l.acknowledge(h, body, pdu.StatusTerminated)
		if _, anew := body.(*pdu.Metadata); anew && m.now.Sub(ended.Ended) > lateCopies {
			m.warn("ignored the start of transaction %v, since one with that ID has just ended; "+
				"have the peer go on from its last sequence number, or lower pendingAfterCompletion", id)
		}
	case !opens(body):
		l.acknowledge(h, body, pdu.StatusUndefined)
	case m.incoming >= m.config.MaxIncoming:
		m.reject("dropped a new transaction from entity %d, since %d are arriving already", l.ID, m.incoming)
	default:
		m.newIncoming(l, h).receive(h, body)
	}
}

// confirmCancellation follows the ACK of a cancelling EOF with a Finished, for which cfdp-py waits with no timer.
// It is not repeated, since other senders have let go by then.
func (m *machine) confirmCancellation(l *link, h pdu.Header, eof *pdu.EOF) {
	id := ID{h.Source, h.Sequence}
	ended := m.history.byID[id]
	if ended == nil || ended.Delivered || m.open[id] != nil {
		return
	}
	finished := &pdu.Finished{Outcome: pdu.Outcome{Condition: eof.Condition, Incomplete: true, FileStatus: pdu.FileDiscarded}}
	if ended.Path != "" {
		finished.FileStatus = pdu.FileRetained
	}
	if Condition(eof.Condition) != UnsupportedChecksum {
		finished.Location = pdu.Entity{ID: h.Source, Octets: h.IDOctets}
	}
	l.reply(h, finished)
}

func opens(body pdu.Body) bool {
	switch body.(type) {
	case *pdu.Metadata, *pdu.FileData, *pdu.EOF:
		return true
	}
	return false
}

// advance does all that is due, and returns when it should be called again at the latest.
func (m *machine) advance(now time.Time) time.Time {
	m.now = now
	for _, l := range m.links {
		for _, t := range l.transactions {
			if !t.shared().over() {
				t.advance()
			}
		}
	}
	m.advanceRequests()
	m.startQueued()
	next := now.Add(idleWait)
	for _, l := range m.links {
		next = earlier(next, l.transmit(now))
	}
	// Sending may have ended a transaction, and so made room or called for a response.
	if m.startQueued() {
		next = now
	}
	for _, l := range m.links {
		l.dropEnded()
		for _, t := range l.transactions {
			next = earlier(next, t.deadline())
		}
	}
	for _, r := range m.requests {
		next = earlier(next, r.deadline())
	}
	return next
}

// startQueued starts what there is room for, and reports whether there was any.
func (m *machine) startQueued() (started bool) {
	for len(m.queue) > 0 && (m.queue[0].over() || m.queue[0].jumpsQueue() || m.outgoing < m.config.MaxOutgoing) {
		out := m.queue[0]
		m.queue = m.queue[1:]
		if !out.over() {
			out.start()
			started = true
		}
	}
	return started
}

// idle reports whether nothing is under way or waiting to be sent.
func (m *machine) idle() bool {
	return len(m.open) == 0 && !slices.ContainsFunc(m.links, func(l *link) bool { return len(l.replies) > 0 })
}

// stop stores where each transaction stands, and lets go of its files.
func (m *machine) stop(now time.Time) {
	m.now = now
	for _, t := range m.open {
		t.stop()
		if job := t.shared().job; job != nil {
			job.settle(t.shared().report(), ErrClosed)
		}
	}
	for _, r := range m.requests {
		r.job.settle(r.report(), ErrClosed)
	}
	for _, l := range m.links {
		l.sendReplies(func() bool { return l.canSend() && len(l.batch.Ends) < lastReplies })
	}
}

// earlier takes the zero time for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
