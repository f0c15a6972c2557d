// Package receiver is the receiving side of the protocol. It takes packets and the time, and gives back
// messages to send, disk work to run and its next deadline. It owns no socket, clock or goroutine.
package receiver

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/coding/digest"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	usualNap = 10 * time.Millisecond
	maxNap   = 40 * time.Millisecond
	pauseGap = time.Second
	helloGap = 500 * time.Millisecond
	// maxTransfers is how many files are taken at once. More are picked up from their repeated tickets.
	maxTransfers = 64
	// maxRemembered is how many finished tickets are remembered, so that their repeats are not taken again.
	maxRemembered = 4096
)

// Config sets a receiver up.
type Config struct {
	Host       Host
	Codec      wire.Codec
	Random     *rand.Rand
	Name       string        // of this machine, for receipts
	Started    time.Time     // when this process did
	InOrder    bool          // take each sender's pushes in the order in which it made them
	Silent     bool          // send nothing
	Timeout    time.Duration // how long a transfer may go without progress
	SocketRoom int           // bytes of blocks that the socket can queue
	Memory     int           // for stripes; 0 is the default

	Group   netip.Addr     // that we listen to, unless it is the default
	Relay   netip.AddrPort // a concentrator to send reports and receipts to, while it answers
	Classic ClassicTimers
}

// Receiver takes any number of transfers.
type Receiver struct {
	config      Config
	traits      wire.Traits
	relay       relay
	id          wire.ReceiverID
	transfers   []*Transfer
	finished    []*receipt // oldest first
	unacked     []*receipt
	callers     []caller
	offers      offers
	query       *query
	listening   bool
	hasher      digest.Hasher
	pool        pool
	spareTask   []*Task
	partial     int // unfinished stripes, of every transfer
	keyWarnedAt time.Time
	tickAt      time.Time // when Tick asked to be called
	helloAt     time.Time // when a named server is next asked what it pushes; zero if there is none
	running     int
	report      wire.Report

	// HostDrops counts packets that reached this machine and were dropped in it. The driver adds the socket's.
	HostDrops uint32
	// Rejected counts packets that were damaged, foreign or senseless.
	Rejected uint64
}

// New returns a receiver with nothing in progress.
func New(config Config) *Receiver {
	return &Receiver{
		config: config, traits: config.Codec.Traits(), id: wire.ReceiverID(config.Random.Uint64()), pool: newPool(config.Memory),
		offers: offers{byKey: map[offerKey]*offer{}},
	}
}

// Listen has the receiver offer pushed tickets to its host. With ask, it also asks its server for them now and then,
// for networks that pass neither multicast nor broadcast.
func (r *Receiver) Listen(now time.Time, ask bool) {
	r.listening = true
	if ask {
		r.helloAt = now
	}
}

// Warm spends an idle moment on what would otherwise slow the start of a transfer.
func (r *Receiver) Warm() {
	r.pool.warm()
	r.hasher.Zeros(usualChunk)
}

// LimitMemory lowers the memory for stripes, before any transfer has begun. Zero leaves it.
func (r *Receiver) LimitMemory(bytes int) {
	r.pool.budget = cmp.Or(bytes, r.pool.budget)
}

// Committing reports whether a verified file is being put in place.
func (r *Receiver) Committing() bool {
	return slices.ContainsFunc(r.transfers, func(t *Transfer) bool { return t.state == committing })
}

// Nap is how long packets may be left unread, if they arrive at the given rate in bytes a second.
//
// Waking costs far more than a packet does, so a reader that has emptied its socket should let some gather. The nap is
// short at the start of a transfer, when the sender is finding its rate, and at the end, when the last repairs are asked
// for. In a large group it is longer for all but the pilots, since the others wait before they speak anyway.
func (r *Receiver) Nap(rate float64) time.Duration {
	timeFor := func(bytes int64) time.Duration {
		return time.Duration(min(float64(bytes)/4/max(rate, 1), maxNap.Seconds()) * float64(time.Second))
	}
	nap := timeFor(int64(r.config.SocketRoom))
	for _, t := range r.transfers {
		longest, least := usualNap, time.Duration(0)
		if !t.pilot && t.poll.Audience > firstSpeakers {
			least = time.Duration(t.poll.Audience) * 2 * spacing
			longest = max(longest, 2*least)
		}
		nap = min(nap, longest, max(least, timeFor(min(t.Progress()/4, t.layout.Size-t.Progress()))))
	}
	if len(r.transfers) == 0 && r.query != nil {
		return 0
	}
	return nap
}

// Transfers returns those in progress.
func (r *Receiver) Transfers() []*Transfer {
	return r.transfers
}

// Settled reports whether no transfer, disk work or receipt is outstanding.
func (r *Receiver) Settled() bool {
	return len(r.transfers)+len(r.unacked)+r.running == 0 && !r.hearingRivals()
}

func (r *Receiver) find(ticket uint32) *Transfer {
	for _, t := range r.transfers {
		if t.ticket.Number == ticket {
			return t
		}
	}
	return nil
}

// Handle takes a packet, which reached this machine at the time of arrival.
// It reports whether the next deadline may now be earlier.
func (r *Receiver) Handle(now, arrival time.Time, from netip.AddrPort, packet []byte) bool {
	message, err := r.config.Codec.Decode(packet)
	if err != nil {
		r.Rejected++
		if wire.KeysDisagree(err) {
			r.keyTrouble(now, from, err, false)
		}
		return false
	}
	switch m := message.(type) {
	case *wire.Piece:
		if t := r.find(m.Ticket); t != nil && from == t.server {
			if block := t.direct.join(m); block != nil {
				t.takeBlock(now, from, block)
			}
		}
		return false
	case *wire.Zeros:
		if t := r.find(m.Ticket); t != nil && from.Addr() == t.server.Addr() {
			t.takeZeros(now, m.Runs)
		}
		return false
	case *wire.Prints:
		if t := r.find(m.Ticket); t != nil {
			t.takePrints(m)
		}
		return false
	case *wire.Cookie:
		if t := r.find(m.Ticket); t != nil {
			t.takeCookie(now, m)
		}
	case *wire.RollCall:
		r.takeRollCall(now, from, m)
	case *wire.KeyNotice:
		r.takeKeyNotice(now, from, m)
	case *wire.Block:
		if t := r.find(m.Ticket); t != nil {
			t.takeBlock(now, from, m)
		}
		return r.traits.Basic && r.noteBasic(now, from, m.Ticket, m)
	case *wire.Poll:
		if t := r.find(m.Ticket); t != nil {
			t.takePoll(now, arrival, from, m)
		}
		return false
	case *wire.Digests:
		if t := r.find(m.Ticket); t != nil {
			t.takeDigests(now, m)
			return t.state != receiving
		}
		return false
	case *wire.Ticket:
		r.takeTicket(now, from, m)
		if r.traits.Basic {
			r.noteBasic(now, from, m.Number, nil)
		}
	case *wire.Refusal:
		r.takeRefusal(now, from, m)
	case *wire.Listing:
		r.takeListing(now, from, m)
	case *wire.Ack:
		settled := r.Settled()
		r.takeAck(m)
		if from == r.config.Relay {
			r.relay.unanswered = 0
		}
		return r.Settled() && !settled
	}
	return true
}

func (r *Receiver) takeTicket(now time.Time, from netip.AddrPort, m *wire.Ticket) {
	if !r.admits(now, from, m) {
		return
	}
	roundTrip, asked := r.answered(now, from, m)
	if m.Control.IsValid() {
		from = netip.AddrPortFrom(cmp.Or(specified(m.Control.Addr()), from.Addr()), m.Control.Port())
	}
	if t := r.find(m.Number); t != nil {
		t.takeTicket(now, from, m, asked)
		if r.listening {
			r.passOver(now, from, m)
		}
		return
	}
	if asked {
		r.accept(now, from, m, roundTrip, true)
	} else if r.listening && m.Push {
		r.takeOffer(now, from, m)
	}
}

func (r *Receiver) takeRefusal(now time.Time, from netip.AddrPort, m *wire.Refusal) {
	// Asking for the ticket again is all that an unsigned refusal can make a trusting receiver do,
	// but for giving up a stream that it has joined too late.
	if t := r.find(m.Ticket); r.traits.Trusts && !m.Trusted && m.Answers == 0 && m.Cause != wire.Outrun && (t == nil || !t.pulled || m.Cause != wire.NoSuchTicket) {
		return
	}
	if m.Cause == wire.Closed {
		r.takeClosing(from, m.Ticket)
	}
	if m.Answers != 0 {
		r.refused(now, from, m)
	} else if t := r.find(m.Ticket); t != nil && from == t.server && t.needsSender() {
		t.withdrawn(now, m)
	}
}

// Tick does what is due, and returns when to call it again.
func (r *Receiver) Tick(now time.Time) time.Time {
	// Time for which this process was stopped, or the machine asleep, is not the sender's silence.
	if late := now.Sub(r.tickAt); late > pauseGap && !r.tickAt.IsZero() {
		for _, t := range r.transfers {
			t.progressAt = now
		}
	}
	deadline := loop.Earlier(loop.Earlier(r.tickQuery(now), r.tickReceipts(now)), r.tickCallers(now))
	for _, t := range slices.Backward(r.transfers) { // one may end, and leave the slice
		deadline = loop.Earlier(loop.Earlier(deadline, t.checkIn(now)), t.tick(now))
	}
	if r.listening && !r.helloAt.IsZero() {
		if !now.Before(r.helloAt) {
			r.send(&wire.Request{Nonce: r.config.Random.Uint32() | 1}, netip.AddrPort{})
			r.helloAt = now.Add(helloGap)
		}
		deadline = loop.Earlier(deadline, r.helloAt)
	}
	r.tickAt = deadline
	return deadline
}

// Stop ends every transfer that is not already being put in place, and tells the senders why.
func (r *Receiver) Stop(now time.Time, why error) {
	r.listening = false
	if !r.hearingRivals() {
		r.query = nil
	}
	r.releaseSenders(now)
	for _, t := range slices.Backward(r.transfers) {
		if t.state == receiving {
			t.suspend(now, why)
		}
	}
}

func (r *Receiver) send(m wire.Message, to netip.AddrPort) {
	if !r.config.Silent {
		r.config.Host.Send(m, to)
	}
}

func specified(address netip.Addr) netip.Addr {
	if address.IsUnspecified() {
		return netip.Addr{}
	}
	return address
}

// within returns a random part of d.
func (r *Receiver) within(d time.Duration) time.Duration {
	return time.Duration(r.config.Random.Float64() * float64(d))
}
