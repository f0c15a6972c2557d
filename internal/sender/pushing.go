package sender

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/ticket"
)

// carouselRetry is how often a carousel file that is empty, missing or being rewritten is looked at.
const carouselRetry = 500 * time.Millisecond

// PushRequest is how to push a file.
type PushRequest struct {
	Options PushOptions
	Done    func(Result, error)          // is called once, from inside the engine
	Reopen  func() (*ticket.File, error) // returns the file's present version, for a carousel
	Job     *Job                         // nil unless the push is from the queue
	// ComesAgain says that the caller pushes the file again if this push is given up.
	ComesAgain bool
}

// Job is what the queue adds to a push. If this process stops, a later one takes such a push up.
type Job struct {
	ID        int64
	Submitted time.Time // the time-out counts from then, so that a restart does not renew it
	Issued    time.Time // puts the push in order among others of its name; zero is now
	Earlier   *Progress // set if an earlier process began the push
}

// Push is a file that is being pushed. It is one transfer, or on a carousel one for each version of the file.
type Push struct {
	options    PushOptions
	done       func(Result, error)
	reopen     func() (*ticket.File, error)
	queued     bool
	comesAgain bool
	jobID      int64
	began      time.Time
	issued     time.Time

	transfer *transfer // the latest
	heldTill time.Time // no route sends data before then
	warnAt   time.Time // that nobody answers
	warned   bool

	version wire.Serial // that the file was opened with
	turns   int
	turnAt  time.Time // when the last turn began, or when to try again
}

// Push takes a file over, and sends it when its turn comes. It fails only if the engine was shut down.
func (e *Engine) Push(now time.Time, file *ticket.File, r PushRequest) (*Push, error) {
	if e.stopped != nil {
		file.Close()
		return nil, e.stopped
	}
	p := &Push{options: r.Options, done: r.Done, reopen: r.Reopen, comesAgain: r.ComesAgain, began: now, issued: now}
	var earlier *Progress
	if job := r.Job; job != nil {
		p.queued, p.jobID, earlier = true, job.ID, job.Earlier
		p.began, p.issued = job.Submitted, cmp.Or(job.Issued, now)
	}
	e.startTransfer(now, p, file, earlier)
	return p, nil
}

// Status returns the state of the push, also after it has ended.
func (p *Push) Status(now time.Time) Status {
	return p.transfer.status(now)
}

// Start ends the push's wait for its receivers.
func (p *Push) Start() {
	p.heldTill = time.Time{}
	for _, r := range p.transfer.routes.all {
		r.sending.Release()
	}
}

func (p *Push) held(now time.Time) bool {
	return now.Before(p.heldTill)
}

// Cancel ends a push with an error that wraps [ErrCancelled], unless it has ended.
func (e *Engine) Cancel(now time.Time, p *Push, why error) {
	if e.transfers.has(p.transfer) {
		e.abort(now, p.transfer, why)
	}
}

// PushWithTicket returns an open push, or nil.
func (e *Engine) PushWithTicket(number uint32) *Push {
	if t := e.transfers.byTicket[number]; t != nil {
		return t.push
	}
	return nil
}

// startTransfer opens the ticket for one version of a push's file.
func (e *Engine) startTransfer(now time.Time, p *Push, file *ticket.File, earlier *Progress) {
	f, tk, options := e.wires.formats[0], file.Ticket(), p.options
	tk.OneWay, tk.Carousel, tk.Meta, tk.Recipients = options.OneWay, options.Carousel, options.Meta, options.To
	unseenChange := tk.Serial == p.version
	p.version = tk.Serial
	if unseenChange {
		// Listeners ignore a serial that they have finished.
		sum := sha256.Sum256(fmt.Append(tk.Serial[:], now.UnixNano()))
		tk.Serial, tk.Number = wire.Serial(sum[:]), binary.BigEndian.Uint32(sum[:])
		tk.Version = binary.BigEndian.Uint64(sum[:])
	}
	for e.transfers.byTicket[tk.Number] != nil {
		tk.Number++
	}
	if f.traits.HasPolls() {
		tk.Issued, tk.CheckIn = p.issued.Truncate(time.Microsecond), !options.OneWay
	}
	if f.traits.HasPolls() && options.OneWay {
		tk.Sending.Outage = options.Outage
		e.Sent.add(now, tk)
	}
	t := e.transfers.open(now, f, file, p)
	p.transfer, p.turns, p.turnAt = t, p.turns+1, now

	sending := p.sending()
	p.heldTill = now.Add(options.Gather)
	if options.Held && p.turns == 1 {
		p.heldTill = now.AddDate(100, 0, 0)
	}
	if earlier != nil && !options.OneWay {
		sending.Passes, sending.Resume, p.heldTill = 1, true, now
	}
	for _, l := range f.group {
		if l.standsBy == nil {
			l.resetSource(now)
			t.addRoute(now, l, sending)
		}
	}
	if earlier != nil {
		for _, receipt := range earlier.receipts {
			t.conclude(now, receipt)
		}
	}
}

// sending is how a route sends the push from its start.
func (p *Push) sending() broadcast.Options {
	o := p.options
	sending := broadcast.Options{
		Passes: max(o.Repeat, 1), Parity: o.Parity, Priority: o.Priority, Audience: o.Expect,
		Loss: o.Loss, Outage: o.Outage, Interleave: o.Interleave && !o.InOrder,
	}
	if o.Carousel {
		sending.Passes = 1
	}
	return sending
}

// turning reports whether the push is a carousel with turns still to make.
func (p *Push) turning() bool {
	return p.options.Carousel && (p.options.Repeat == 0 || p.turns < p.options.Repeat)
}

// nextOnCarousel returns the carousel file that has waited longest, or nil while any push is making a pass.
func nextOnCarousel(transfers []*transfer) (next *Push) {
	for _, t := range transfers {
		if p := t.push; p != nil && p.turning() && (next == nil || p.turnAt.Before(next.turnAt)) {
			next = p
		}
	}
	if next != nil && slices.ContainsFunc(transfers, func(t *transfer) bool { return t.routes.passing() }) {
		return nil
	}
	return next
}

// turnCarousel starts the next turn if that is due, and returns when to call again.
func (e *Engine) turnCarousel(now time.Time) time.Time {
	p := nextOnCarousel(e.transfers.all)
	if p == nil {
		return now.Add(loop.Never)
	}
	if now.Before(p.turnAt) {
		return p.turnAt
	}
	t := p.transfer
	file, err := p.reopen()
	switch {
	case err != nil:
		p.turnAt = now.Add(carouselRetry)
		if e.log.Allow(now, t.ticket().Name) {
			e.log.Warn("a carousel file misses its turn", "error", err)
		}
		return now
	case p.replacedBy(file):
		t.withdraw(&e.outbox, wire.SourceChanged, "")
		e.transfers.close(t)
		p.issued = now
		e.startTransfer(now, p, file, nil)
	default:
		file.Close()
		p.turns, p.turnAt = p.turns+1, now
		for _, r := range t.routes.all {
			if t.routes.onLAN(r.lane) == r { // a card that stood in for a while makes no second copy
				r.sending.Again(now)
			}
		}
	}
	if p.transfer.ticket().Layout.Size == 0 {
		p.turnAt = now.Add(carouselRetry)
	}
	return now
}

// replacedBy reports whether a file that was just opened may differ from the one that is being sent.
func (p *Push) replacedBy(file *ticket.File) bool {
	if file.Ticket().Serial != p.version || p.transfer.failure() != nil {
		return true
	}
	touched, _ := p.transfer.file.Compare(file)
	return touched
}
