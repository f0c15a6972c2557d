package receiver

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	usualNap = 10 * time.Millisecond
	maxNap   = 40 * time.Millisecond
	// pauseGap is how late a Tick must come to show that this process was stopped.
	pauseGap = time.Second
	// helloGap is how often a server that was named is asked what it pushes.
	helloGap = 500 * time.Millisecond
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
	// MemoryToSpare lets loss take more than the default.
	MemoryToSpare bool
	// SlowDecoding says that the processor has no SIMD, so that bands would cost more time than they save.
	SlowDecoding bool
	// MaxOneWay is how many one-way pushes may be open at once. They cannot wait. Zero is as many as of others.
	MaxOneWay int

	Group   netip.Addr     // that we listen to, unless it is the default
	Relay   netip.AddrPort // a concentrator to send reports and receipts to, while it answers
	Classic ClassicTimers
}

// Receiver takes any number of transfers. It hands each packet, finished task and tick to the part that it is for.
type Receiver struct {
	local     *endpoint
	transfers []*Transfer
	byTicket  map[uint32]*Transfer
	strays    strayBlocks
	ledger    ledger
	asker     asker
	pushes    pushTable
	receipts  receipts
	rollCalls rollCalls

	keyWarnedAt time.Time
	tickAt      time.Time // when Tick asked to be called
	helloAt     time.Time // when a named server is next asked what it pushes; zero if there is none

	// Rejected counts packets that were damaged, foreign or senseless.
	Rejected uint64
}

// New returns a receiver with nothing in progress.
func New(config Config) *Receiver {
	local := newEndpoint(config)
	return &Receiver{
		local:     local,
		byTicket:  map[uint32]*Transfer{},
		asker:     asker{local: local},
		pushes:    pushTable{local: local, byKey: map[pushKey]*push{}},
		receipts:  receipts{local: local},
		rollCalls: rollCalls{local: local},
	}
}

// Listen has the receiver offer pushed tickets to its host. With ask, it also asks its server for them now and then,
// for networks that pass neither multicast nor broadcast.
func (r *Receiver) Listen(now time.Time, ask bool) {
	r.local.listening = true
	if ask {
		r.helloAt = now
	}
}

// Ask starts a query in place of any other.
func (r *Receiver) Ask(now time.Time, q Query) {
	r.asker.start(now, q)
}

// Warm spends an idle moment on what would otherwise slow the start of a transfer.
func (r *Receiver) Warm() {
	r.local.pool.warm()
	r.local.hasher.Zeros(usualChunk)
}

// LimitMemory lowers the memory for stripes, before any transfer has begun. Zero leaves it.
func (r *Receiver) LimitMemory(bytes int) {
	r.local.pool.limit(bytes)
}

// Handle takes a packet, which reached this machine at the time of arrival.
// It reports whether the next deadline may now be earlier.
func (r *Receiver) Handle(now, arrival time.Time, from netip.AddrPort, packet []byte) bool {
	message, err := r.local.config.Codec.Decode(packet)
	if err != nil {
		r.Rejected++
		if wire.KeysDisagree(err) {
			r.noteKeyMismatch(now, from, err, false)
		}
		return false
	}
	switch m := message.(type) {
	case *wire.Block:
		if t := r.find(m.Ticket); t != nil && !t.takeBlock(now, from, m) {
			r.Rejected++
		} else if t == nil && r.local.listening && r.local.traits.HasPolls() {
			r.strays.keep(now, from, m)
		}
		return !r.local.traits.HasPolls() && r.noteClassic(now, from, m.Ticket, m)
	case *wire.LayerRow:
		if t := r.find(m.Ticket); t != nil && from == t.contact.server && !t.takeLayerRow(now, m) {
			r.Rejected++
		}
		return false
	case *wire.Piece:
		if t := r.find(m.Ticket); t != nil && from == t.contact.server {
			if block := t.pieces.join(m); block != nil && !t.takeBlock(now, from, block) {
				r.Rejected++
			}
		}
		return false
	case *wire.Poll:
		r.strays.notePoll(now, from)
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
	case *wire.Zeros:
		if t := r.find(m.Ticket); t != nil && from.Addr() == t.contact.server.Addr() {
			t.takeZeros(now, m.Runs)
		}
		return false
	case *wire.Prints:
		if t := r.find(m.Ticket); t != nil && t.state == receiving {
			t.scan.takePrints(m)
		}
		return false
	case *wire.Cookie:
		if t := r.find(m.Ticket); t != nil && t.state == receiving {
			t.reporter.takeCookie(now, m)
		}
	case *wire.Steer:
		if t := r.find(m.Ticket); t != nil && t.state == receiving && from == t.contact.server {
			t.reporter.follow(now, arrival, m)
		}
		return m.Order != wire.TimeTrain
	case *wire.Ticket:
		r.takeTicket(now, from, m)
		if !r.local.traits.HasPolls() {
			r.noteClassic(now, from, m.Number, nil)
		}
	case *wire.Refusal:
		r.takeRefusal(now, from, m)
	case *wire.Listing:
		r.asker.takeListing(now, from, m)
	case *wire.SentList:
		r.takeSentList(now, from, m)
	case *wire.RollCall:
		r.rollCalls.take(now, from, m)
	case *wire.KeyNotice:
		r.noteKeyMismatch(now, from, keyError(m, &r.local.traits), true)
	case *wire.Ack:
		wasSettled := r.Settled()
		r.receipts.takeAck(m)
		if from == r.local.config.Relay {
			r.local.relay.noteAnswer()
		}
		return r.Settled() && !wasSettled
	}
	return true
}

func (r *Receiver) find(ticket uint32) *Transfer {
	return r.byTicket[ticket]
}

func (r *Receiver) takeRefusal(now time.Time, from netip.AddrPort, m *wire.Refusal) {
	t := r.find(m.Ticket)
	// Anybody can forge an unsigned refusal. All that it can make a trusting receiver do is to end a query,
	// ask for a ticket again, or give up a stream that it has joined too late.
	harmless := m.Answers != 0 || m.Cause == wire.Outrun || m.Cause == wire.NoSuchTicket && t != nil && t.pulled
	if r.local.traits.Trusts && !m.Trusted && !harmless {
		return
	}
	fromServer := t != nil && from == t.contact.server
	if m.Cause == wire.Closed {
		r.receipts.noteClosed(from, m.Ticket)
		if fromServer {
			noteClosed(now, t)
		}
	}
	if m.Answers != 0 {
		r.asker.takeRefusal(now, from, m)
	} else if fromServer && t.needsSender() {
		if askAgain := t.takeRefusal(now, m); askAgain {
			r.asker.askAgain(now)
		}
	}
}

// Done takes back a task that a Worker has done. It reports whether the next deadline may now be earlier.
func (r *Receiver) Done(now time.Time, task *Task) bool {
	r.local.tasks.finish()
	for _, buf := range task.owned {
		r.local.pool.release(buf)
	}
	t := task.transfer
	switch {
	case task.kind == abandonSink, (task.kind == commitSink || task.kind == keepBasis) && task.err == nil:
		r.end(now, t)
	case t.state == discarding:
	case task.err != nil:
		t.taskFailed(task.err)
	default:
		t.taskDone(now, task)
	}
	r.local.tasks.recycle(task)
	return t.state != receiving
}

// end comes once a transfer's sink is committed or abandoned, or at once if it has none.
func (r *Receiver) end(now time.Time, t *Transfer) {
	r.transfers = slices.DeleteFunc(r.transfers, func(other *Transfer) bool { return other == t })
	delete(r.byTicket, t.ticket.Number)
	if len(r.transfers) == 0 {
		r.local.pool.useReserve(false)
	}
	if t.ticket.OneWay && r.local.traits.HasPolls() {
		t.err = explainShortfall(t)
	}
	r.receipts.add(now, t)
	t.Missed = r.ledger.misses(now, t)
	r.local.config.Host.Ended(t, t.err)
}

// Tick does what is due, and returns when to call it again.
func (r *Receiver) Tick(now time.Time) time.Time {
	// Time for which this process was stopped, or the machine asleep, is not the sender's silence.
	if late := now.Sub(r.tickAt); late > pauseGap && !r.tickAt.IsZero() {
		for _, t := range r.transfers {
			t.contact.noteProgress(now)
		}
		r.ledger.senders.excuse(now)
	}
	if len(r.transfers)+len(r.receipts.unacked) == 0 {
		r.local.aliases = nil
	}
	deadline := r.asker.tick(now)
	deadline = loop.Earlier(deadline, r.receipts.tick(now))
	deadline = loop.Earlier(deadline, r.rollCalls.tick(now, r.transfers))
	for _, t := range slices.Backward(r.transfers) {
		deadline = loop.Earlier(deadline, t.checkIn(now))
		deadline = loop.Earlier(deadline, t.tick(now, len(r.transfers)))
		deadline = loop.Earlier(deadline, r.asker.seekSender(now, t))
	}
	deadline = loop.Earlier(deadline, r.ledger.tick(now, !r.local.listening))
	if r.local.listening && !r.helloAt.IsZero() {
		if !now.Before(r.helloAt) {
			r.local.send(&wire.Request{Nonce: r.local.nonce()}, netip.AddrPort{})
			r.helloAt = now.Add(helloGap)
		}
		deadline = loop.Earlier(deadline, r.helloAt)
	}
	r.tickAt = deadline
	return deadline
}

// Stop ends every transfer that is not already being put in place, and tells the senders why.
func (r *Receiver) Stop(now time.Time, why error) {
	r.local.listening = false
	r.asker.stop()
	r.pushes.refuseWaiting(now)
	for _, t := range slices.Backward(r.transfers) {
		if t.state == receiving {
			t.suspend(why)
		}
	}
}

// Nap is how long packets may be left unread, if they arrive at the given rate in bytes a second.
//
// Waking costs far more than a packet does, so a reader that has emptied its socket should let some gather. The nap is
// short at the start of a transfer, when the sender is finding its rate, and at the end, when the last repairs are
// asked for. In a large group it is longer for all but the pilots, since the others wait before they report anyway.
func (r *Receiver) Nap(rate float64) time.Duration {
	if len(r.transfers) == 0 && r.asker.query != nil {
		return 0
	}
	timeFor := func(bytes int64) time.Duration {
		return time.Duration(min(float64(bytes)/4/max(rate, 1), maxNap.Seconds()) * float64(time.Second))
	}
	nap := timeFor(int64(r.local.config.SocketRoom))
	for _, t := range r.transfers {
		longest, least := usualNap, time.Duration(0)
		if audience := t.reporter.poll.Audience; !t.reporter.pilot && audience > firstReporters {
			least = time.Duration(audience) * 2 * spacing
			longest = max(longest, 2*least)
		}
		nap = min(nap, longest, max(least, timeFor(min(t.Progress()/4, t.ticket.Layout.Size-t.Progress()))))
	}
	return nap
}

// Transfers returns those in progress.
func (r *Receiver) Transfers() []*Transfer {
	return r.transfers
}

// Committing reports whether a verified file is being put in place.
func (r *Receiver) Committing() bool {
	return slices.ContainsFunc(r.transfers, func(t *Transfer) bool { return t.state == committing })
}

// Settled reports whether no transfer, disk work or receipt is outstanding.
func (r *Receiver) Settled() bool {
	return len(r.transfers)+len(r.receipts.unacked)+r.local.tasks.running == 0 && !r.asker.awaitsRivals()
}

// RelayDown reports whether the concentrator has stopped answering, so that feedback goes straight to the sender.
func (r *Receiver) RelayDown() bool {
	return r.local.relay.givenUp()
}

// HostDrops counts packets that reached this machine and were dropped in it.
func (r *Receiver) HostDrops() uint32 {
	return r.local.hostDrops
}

// AddHostDrops counts packets that the socket dropped.
func (r *Receiver) AddHostDrops(n uint32) {
	r.local.hostDrops += n
}
