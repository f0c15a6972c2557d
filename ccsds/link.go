package ccsds

import (
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/pace"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// maxBatch is how many bytes are made before the driver sends them.
	maxBatch = 256 << 10
	// turnLength is how many PDUs one transaction sends before the next has its turn.
	turnLength = 64
	// maxReplies bounds the ACKs that wait for a slow or frozen link. The peer repeats what is not acknowledged.
	maxReplies = 1024
	// maxLastReplies bounds those that are sent unpaced when the entity stops.
	maxLastReplies = 16
)

// link is all that concerns one peer: its transactions, and the pace at which their PDUs leave.
type link struct {
	id       uint64
	label    string // the peer's name, or else its ID
	settings *Settings

	address                netip.AddrPort
	learnsAddress          bool // from the peer's last PDU
	cannotSend, cannotHear bool // between opportunities

	transactions []transaction // open, and not queued
	turn         int
	replies      []reply
	batch        wire.Batch // the driver sends and empties it

	bucket    pace.Bucket
	search    *rateSearch // nil if the rate is fixed
	notBefore time.Time   // for the next PDU of a sender
	totals    *Totals
}

type reply struct {
	header pdu.Header
	body   pdu.Body
}

func newLink(peer Peer, totals *Totals) *link {
	l := &link{
		id: peer.ID, label: peer.label(), settings: peer.Settings,
		address: peer.Address, learnsAddress: !peer.Address.IsValid(), totals: totals,
	}
	if peer.Settings.Rate <= 0 && peer.Settings.Delay == 0 {
		l.search = newRateSearch(peer.Settings)
	}
	return l
}

func (l *link) heardFrom(from netip.AddrPort) {
	if l.learnsAddress {
		l.address = from
	}
}

func (l *link) frozen() bool {
	return l.cannotSend || l.cannotHear
}

func (l *link) canSend() bool {
	return !l.cannotSend && l.address.IsValid()
}

// rate is in bytes a second on the wire, and 0 if there is none.
func (l *link) rate() float64 {
	if l.search != nil && (l.settings.Rate != Unlimited || l.search.minRTT != unmeasured) {
		return l.search.rate
	}
	return float64(max(l.settings.Rate, 0)) / 8
}

// acknowledge answers an EOF or a Finished if its class calls for that, and nothing else.
func (l *link) acknowledge(h pdu.Header, body pdu.Body, status uint8) {
	ack := pdu.ACK{Status: status}
	switch body := body.(type) {
	case *pdu.EOF:
		ack.Condition = body.Condition
	case *pdu.Finished:
		ack.Condition, ack.OfFinished = body.Condition, true
	default:
		return
	}
	if !h.Unacknowledged || ack.OfFinished && l.settings.AckClosure {
		l.reply(h, &ack)
	}
}

func (l *link) reply(h pdu.Header, body pdu.Body) {
	h.CRC = h.CRC || l.settings.CRC
	if len(l.replies) < maxReplies {
		l.replies = append(l.replies, reply{h, body})
	}
}

func (l *link) hasRoom() bool {
	return len(l.batch.Bytes) < maxBatch && (l.rate() == 0 || l.bucket.Open())
}

func (l *link) send(h pdu.Header, body pdu.Body) {
	start := len(l.batch.Bytes)
	l.batch.Bytes = pdu.Append(l.batch.Bytes, h, body)
	l.batch.Ends = append(l.batch.Ends, len(l.batch.Bytes))
	length := len(l.batch.Bytes) - start
	onWire := length + udp.Overhead(l.address.Addr())
	l.bucket.Spend(onWire)
	if l.search != nil {
		l.search.sent += float64(onWire)
	}
	l.totals.SentPDUs++
	l.totals.SentOctets += int64(length)
}

func (l *link) sendReplies(may func() bool) {
	for ; len(l.replies) > 0 && may(); l.replies = l.replies[1:] {
		l.send(l.replies[0].header, l.replies[0].body)
	}
}

// sendLastReplies is for when the entity stops, and ignores the rate.
func (l *link) sendLastReplies() {
	l.sendReplies(func() bool { return l.canSend() && len(l.batch.Ends) < maxLastReplies })
}

// transmit fills the batch: ACKs first, then what receivers have to say, then the senders in turn.
// It returns when it may have more, if it has not sent all that there is.
func (l *link) transmit(now time.Time) time.Time {
	if !l.canSend() {
		return now.Add(loop.Never)
	}
	if l.rate() > 0 {
		l.bucket.Refill(now, l.rate())
	}
	l.sendReplies(l.hasRoom)
	for _, t := range l.transactions {
		if in, ok := t.(*incoming); ok {
			for l.hasRoom() && l.sendNext(in) {
				continue
			}
		}
	}
	l.takeTurns(now)
	switch {
	case len(l.batch.Bytes) >= maxBatch:
		return now
	case !l.hasRoom():
		return now.Add(l.bucket.Wait())
	case l.notBefore.After(now):
		return l.notBefore
	}
	l.bucket.Rest()
	return now.Add(loop.Never)
}

func (l *link) sendNext(t transaction) bool {
	s := t.shared()
	if s.ended() || s.suspended {
		return false
	}
	body := t.next()
	if body != nil {
		l.send(s.header, body)
	}
	return body != nil
}

// dropEnded keeps the turn with the transaction that has it.
func (l *link) dropEnded() {
	ended := func(t transaction) bool { return t.shared().ended() }
	for _, t := range l.transactions[:l.turn] {
		if ended(t) {
			l.turn--
		}
	}
	l.transactions = slices.DeleteFunc(l.transactions, ended)
}

// takeTurns serves the senders round-robin, until none has anything to send or the link is full.
func (l *link) takeTurns(now time.Time) {
	may := func() bool { return l.hasRoom() && !l.notBefore.After(now) }
	for idle := 0; idle < len(l.transactions) && may(); idle++ {
		l.turn %= len(l.transactions)
		out, ok := l.transactions[l.turn].(*outgoing)
		l.turn++
		ok = ok && (!out.sentNothing() || out.urgent() || l.hasTimeFor(out))
		for sent := 0; ok && sent < turnLength && may() && l.sendNext(out); sent++ {
			l.notBefore, idle = now.Add(out.plan.Delay), -1
		}
	}
}

// hasTimeFor reports whether one more sender would leave each a turn well within its receiver's inactivity timeout,
// which is taken to be like ours.
func (l *link) hasTimeFor(newcomer *outgoing) bool {
	var round time.Duration
	for _, t := range l.transactions {
		o, ok := t.(*outgoing)
		if ok && !o.state.ended() && !o.state.suspended && !o.sentNothing() && o.hasDataLeft() {
			round += l.timeOfPDU(o)
		}
	}
	return round == 0 || round+l.timeOfPDU(newcomer) <= l.settings.Inactivity/2
}

func (l *link) timeOfPDU(o *outgoing) time.Duration {
	if l.rate() == 0 {
		return o.plan.Delay
	}
	seconds := float64(o.plan.MaxPDU+udp.Overhead(l.address.Addr())) / l.rate()
	return max(o.plan.Delay, time.Duration(seconds*float64(time.Second)))
}
