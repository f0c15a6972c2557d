package receiver

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/coding/digest"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

// Ways in which a transfer ends without its file.
var (
	ErrStalled    = errors.New("no progress")
	ErrSuperseded = errors.New("the file changed on the sender")
	ErrDisplaced  = errors.New("its sender fell silent, and another push took its place")
	errClosed     = errors.New("the sender has closed the transfer; have the file sent again")
	ErrSkipped    = errors.New("skipped")
)

type state int

const (
	receiving state = iota
	committing
	discarding
)

// Transfer is one ticket at one receiver.
type Transfer struct {
	r      *Receiver
	ticket wire.Ticket
	layout wire.Layout
	server netip.AddrPort
	sink   Sink
	pulled bool

	state       state
	err         error
	kept        bool
	broken      bool      // the sink has failed
	closed      bool      // the sender has ended the push
	orphanedAt  time.Time // when the sender said that it does not know the ticket
	dropsBefore uint32    // the receiver's HostDrops when it began
	acceptedAt  time.Time
	progressAt  time.Time
	blockAt     time.Time // of the last block from the server

	assembly
	feedback
	resumption
	survey
	ordering
	direct   direct
	basic    basicState
	checkIns checkIns

	held      blockmap.Set // chunks that are in the sink
	known     blockmap.Set // chunks whose hash the sender has told
	hashes    digest.Table // of the chunk if held, else as told
	doubting  bool         // the hashes did not add up to the root, so the sender's are being asked for
	handled   int          // chunks that were stored, hashed or compared one by one
	proved    bool         // they did
	digestsAt time.Time    // when some last came
	badChunks uint64
}

func newTransfer(r *Receiver, now time.Time, from netip.AddrPort, m *wire.Ticket, sink Sink) *Transfer {
	t := &Transfer{r: r, ticket: *m, layout: m.Layout, server: from, sink: sink, progressAt: now, acceptedAt: now, dropsBefore: r.HostDrops}
	t.stripes = map[uint32]*stripe{}
	t.heardAt, t.basic.heardAt, t.savedAt = now, now, now
	t.checkIns.at = now.Add(checkInDelay)
	return t
}

// Ticket describes the file.
func (t *Transfer) Ticket() *wire.Ticket {
	return &t.ticket
}

// Server is where the file comes from.
func (t *Transfer) Server() netip.AddrPort {
	return t.server
}

// Sink is the one that Accept returned.
func (t *Transfer) Sink() Sink {
	return t.sink
}

// Progress is about how many bytes of the file are here.
func (t *Transfer) Progress() int64 {
	return min(t.gathered*int64(t.layout.BlockSize), t.layout.Size)
}

// Loss is the share of the transfer's packets that the network lost.
func (t *Transfer) Loss() float64 {
	return t.meter.overall(t.r.HostDrops - t.dropsBefore)
}

func (t *Transfer) begin(roundTrip time.Duration, pulled bool) {
	t.pulled, t.poll.RoundTrip = pulled, roundTrip
	t.run(t.newTask(openSink))
}

func (t *Transfer) takeTicket(now time.Time, from netip.AddrPort, m *wire.Ticket, asked bool) {
	if t.ticket.Open && !m.Open && m.Serial == t.ticket.Serial && t.state == receiving &&
		m.Layout.Size >= t.layout.Offset(uint32(t.emitted)) {
		t.endStream(m.Layout.Size)
	}
	if m.Serial != t.ticket.Serial || m.Layout != t.layout {
		return
	}
	if m.Carousel || t.whole() && !t.ticket.Sealed {
		t.progressAt = now // its turn will come, or the sender is reading the file again before it gives the root
	}
	if asked {
		t.server, t.polled = from, false
		t.speakUp(now)
	}
	if m.Sealed && (!t.ticket.Sealed || t.doubting && m.Root != t.ticket.Root) {
		t.ticket.Sealed, t.ticket.Root, t.doubting = true, m.Root, false
		t.finishIfWhole(now)
	}
}

// proceed starts whatever a task that is done has made possible.
func (t *Transfer) proceed(now time.Time) {
	t.twin = t.twin && t.held.Len() == t.borrowed.Len()
	t.compare()
	t.finishIfWhole(now)
	t.emit()
}

// needsSender reports whether anything has yet to arrive. If not, only the disk is behind.
func (t *Transfer) needsSender() bool {
	return t.state == receiving && (t.lacking() && t.opened || t.busy > 0 || !t.ticket.Sealed || t.doubting)
}

func (t *Transfer) lacking() bool {
	return t.begun.Len() < t.layout.All().End || t.partial.Len() > 0
}

func (t *Transfer) withdrawn(now time.Time, m *wire.Refusal) {
	switch {
	case t.pulled && !t.ticket.Push && (m.Cause == wire.NoSuchTicket || m.Cause == wire.SourceChanged):
		if m.Cause == wire.SourceChanged {
			t.suspend(now, ErrSuperseded)
		}
		t.r.askAgain(now)
	case m.Cause == wire.NoSuchTicket:
		// The sender may have been started again, and be about to offer the same file.
		t.orphanedAt = cmp.Or(t.orphanedAt, now)
	case m.Cause == wire.Closed:
		t.suspend(now, errClosed)
	case m.Cause == wire.Outrun:
		if t.ticket.Kind == wire.Stream && (t.floor() == 0 || !t.r.traits.Trusts) {
			t.fail(now, errors.New("the stream has gone on, and the sender no longer has what is missing here; start receivers first, or send with --gather or a larger --spool"))
		}
	case m.Cause == wire.SourceChanged:
		t.fail(now, ErrSuperseded)
	default:
		t.suspend(now, fmt.Errorf("the sender gave up: %s", m.Detail))
	}
}

func (t *Transfer) tick(now time.Time) time.Time {
	if t.state != receiving {
		return now.Add(loop.Never)
	}
	// A transfer whose sender has gone must not outstay its time-out on the ground that memory is short: it holds some.
	crowdedOut := t.r.pool.exhausted(t.bufferSize()) && now.Sub(loop.Later(t.heardAt, t.blockAt)) < t.r.config.Timeout/2
	if t.r.running > 0 && now.Sub(t.progressAt) > t.r.config.Timeout/2 && (!t.opened || crowdedOut || !t.lacking() || t.emitting || t.busy > 0) {
		t.progressAt = now // the wait is for our own disk
	}
	giveUpAt := t.progressAt.Add(t.r.config.Timeout)
	switch {
	case !now.Before(giveUpAt):
		t.suspend(now, fmt.Errorf("%w for %v", ErrStalled, t.r.config.Timeout))
	case !t.orphanedAt.IsZero() && now.Sub(t.orphanedAt) > abandonedAfter && t.needsSender():
		t.suspend(now, errClosed)
	case t.badChunks > 2*t.layout.All().End+8:
		t.fail(now, errors.New("what arrives keeps failing its hash; check the sender's file and both machines' memory"))
	case t.r.traits.Basic:
		return loop.Earlier(giveUpAt, t.tickBasic(now))
	default:
		return loop.Earlier(loop.Earlier(giveUpAt, t.save(now)), t.breakSilence(now))
	}
	return now
}

// fail ends the transfer and removes what has come.
func (t *Transfer) fail(now time.Time, err error) {
	t.abandon(now, err, nil)
}

// suspend ends the transfer, and keeps what has come for another try.
func (t *Transfer) suspend(now time.Time, err error) {
	t.abandon(now, err, t.record())
}

func (t *Transfer) abandon(now time.Time, err error, record []byte) {
	t.state, t.err, t.kept = discarding, err, record != nil
	t.releaseBuffers()
	if t.sink == nil {
		t.end(now)
		return
	}
	task := t.newTask(abandonSink)
	task.data = record
	if !t.opened && !t.broken {
		task.data = []byte{} // whatever an earlier process left stays as it is
	}
	t.run(task)
}

// Kept reports whether a transfer that has failed left its progress for another try.
func (t *Transfer) Kept() bool {
	return t.kept
}

func (t *Transfer) end(now time.Time) {
	t.r.transfers = slices.DeleteFunc(t.r.transfers, func(other *Transfer) bool { return other == t })
	t.r.fileReceipt(now, t)
	t.r.config.Host.Ended(t, t.err)
}
