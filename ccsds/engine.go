package ccsds

import (
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
	"github.com/coherentcast/cfdp/internal/loop"
)

// lateDuplicates is how long after a transaction's end its Metadata counts as a duplicate, which needs no warning.
const lateDuplicates = time.Second

// engine is the protocol. It takes packets and the time, and leaves packets in its links' batches. It reads and writes
// files and the journal, but owns no socket, clock or goroutine, and is not safe for concurrent use.
type engine struct {
	env       *environment
	links     *linkTable
	table     *transactionTable
	requests  *requestTracker
	responder *responder
	decoder   pdu.Decoder
}

// newEngine restores the transactions that the journal has.
func newEngine(
	config Config, folders *folders, journal *journal, indicate func(Indication), now time.Time,
) (*engine, error) {
	env := &environment{config: config, folders: folders, journal: journal, indicate: indicate, now: now}
	links, table := newLinkTable(config, &env.totals), newTransactionTable(env)
	e := &engine{
		env: env, links: links, table: table,
		requests:  &requestTracker{env: env, links: links, table: table},
		responder: &responder{env: env, links: links, table: table},
	}
	env.hooks = e
	return e, e.restore()
}

// receive takes one datagram, which may hold several PDUs.
func (e *engine) receive(now time.Time, packet []byte, from netip.AddrPort) {
	e.env.now = now
	for first := true; len(packet) > 0; first = false {
		header, body, rest, err := e.decoder.Decode(packet)
		if err != nil {
			if first { // after a PDU, it is a frame's padding
				e.env.reject("dropped a packet from %v: %v", from.Addr(), err)
			}
			return
		}
		e.env.totals.ReceivedPDUs++
		e.env.totals.ReceivedOctets += int64(len(packet) - len(rest))
		e.dispatch(header, body, from)
		packet = rest
	}
}

func (e *engine) dispatch(h pdu.Header, body pdu.Body, from netip.AddrPort) {
	local, peer := h.Destination, h.Source
	if h.TowardSender {
		local, peer = peer, local
	}
	l := e.links.to(peer)
	if l == nil || !e.links.isLocal(local) {
		e.env.reject("dropped a PDU from entity %d to entity %d, since one of them is not configured here", peer, local)
		return
	}
	if id := (ID{h.Source, h.Sequence}); e.table.parked[id] {
		e.env.reject("dropped a PDU of transaction %v, which waits in the state file for the entity to serve again", id)
		return
	}
	l.heardFrom(from)
	e.handToTransaction(l, h, body)
	if eof, ok := body.(*pdu.EOF); ok && Condition(eof.Condition) != NoError && !h.Unacknowledged {
		e.confirmCancellation(l, h, eof)
	}
}

func (e *engine) handToTransaction(l *link, h pdu.Header, body pdu.Body) {
	env, id := e.env, ID{h.Source, h.Sequence}
	if t, ok := e.table.open[id]; ok {
		if t.shared().header.Destination == h.Destination {
			t.receive(h, body)
		} else {
			env.reject("dropped a PDU that names transaction %v with another destination", id)
		}
		return
	}
	switch ended := e.table.history.byID[id]; {
	case ended != nil && (h.TowardSender || env.now.Sub(ended.Ended) < env.config.Remember):
		l.acknowledge(h, body, pdu.StatusTerminated)
		if _, isMetadata := body.(*pdu.Metadata); isMetadata && env.now.Sub(ended.Ended) > lateDuplicates {
			env.warn("ignored the start of transaction %v, since one with that ID has just ended; "+
				"have the peer go on from its last sequence number, or lower pendingAfterCompletion", id)
		}
	case !opensTransaction(body):
		l.acknowledge(h, body, pdu.StatusUndefined)
	case e.table.incoming >= env.config.MaxIncoming:
		env.reject("dropped a new transaction from entity %d, since %d are arriving already", l.id, e.table.incoming)
	default:
		e.table.openIncoming(l, h).receive(h, body)
	}
}

// confirmCancellation follows the ACK of a cancelling EOF with a Finished, for which cfdp-py waits with no timer.
// It is not repeated, since other senders have closed the transaction by then.
func (e *engine) confirmCancellation(l *link, h pdu.Header, eof *pdu.EOF) {
	id := ID{h.Source, h.Sequence}
	ended := e.table.history.byID[id]
	if ended == nil || ended.Delivered || e.table.open[id] != nil {
		return
	}
	finished := &pdu.Finished{
		Outcome: pdu.Outcome{Condition: eof.Condition, Incomplete: true, FileStatus: pdu.FileDiscarded},
	}
	if ended.Path != "" {
		finished.FileStatus = pdu.FileRetained
	}
	if Condition(eof.Condition) != UnsupportedChecksum {
		finished.Location = pdu.Entity{ID: h.Source, Width: h.IDWidth}
	}
	l.reply(h, finished)
}

func opensTransaction(body pdu.Body) bool {
	switch body.(type) {
	case *pdu.Metadata, *pdu.FileData, *pdu.EOF:
		return true
	}
	return false
}

// advance does all that is due, and returns when it should be called again at the latest.
func (e *engine) advance(now time.Time) time.Time {
	e.env.now = now
	for _, l := range e.links.all {
		for _, t := range l.transactions {
			if !t.shared().ended() {
				t.advance()
			}
		}
	}
	e.requests.advance()
	e.table.startQueued()
	next := e.env.never()
	for _, l := range e.links.all {
		next = loop.Earlier(next, l.transmit(now))
	}
	// Sending may have ended a transaction, and so made room or called for a response.
	if e.table.startQueued() {
		next = now
	}
	for _, l := range e.links.all {
		l.dropEnded()
		for _, t := range l.transactions {
			next = loop.Earlier(next, t.deadline())
		}
	}
	return loop.Earlier(next, e.requests.deadline())
}

// idle reports whether nothing is under way or waiting to be sent.
func (e *engine) idle() bool {
	return len(e.table.open) == 0 && !slices.ContainsFunc(e.links.all, func(l *link) bool { return len(l.replies) > 0 })
}

// stop stores where each transaction stands, and closes its files.
func (e *engine) stop(now time.Time) {
	e.env.now = now
	for _, t := range e.table.open {
		t.stop()
		if s := t.shared(); s.job != nil {
			s.job.finish(s.report(), ErrClosed)
		}
	}
	e.requests.stop()
	for _, l := range e.links.all {
		l.sendLastReplies()
	}
}

func (e *engine) metadataArrived(in *incoming) {
	if !in.state.hasFile() {
		e.responder.serve(&in.state) // without waiting for an EOF, which some peers never send
	}
	e.requests.match(in)
}

func (e *engine) fileDelivered(in *incoming) {
	e.responder.serve(&in.state)
}

func (e *engine) responseArrived(in *incoming) error {
	return e.requests.readContent(in)
}

func (e *engine) transactionEnded(t transaction) {
	if o, ok := t.(*outgoing); ok && o.isProxyPut() {
		e.responder.reportProxyPut(o)
	}
	e.table.retire(t)
}
