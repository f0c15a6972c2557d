package sender

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
	"github.com/coherentcast/cfdp/ticket"
)

// This file decides when a transfer ends, and how.

const (
	// pullLinger is how long a pulled file stays open, with its hashes, after the last client.
	pullLinger = time.Minute
	// A push that expects no number of receivers ends after this much quiet: when all who were heard have ended,
	// when nobody was heard, and when somebody who was heard has not ended.
	lingerWhenDone       = 400 * time.Millisecond
	lingerWhenUnanswered = 3 * time.Second
	lingerForTheSilent   = 10 * time.Second
	// lingerPerReceiver is twice the time over which a receiver spreads its receipt, for each in the group.
	lingerPerReceiver = 100 * time.Microsecond
	// lingerSpacings outlasts the gaps between a group's receipts on a thin way back.
	lingerSpacings = 16

	// lingerForTheUnheard is how long after its last new receiver a push that has its number waits for more to show.
	lingerForTheUnheard = 300 * time.Millisecond

	refusalCopies = 3
)

// tend does a transfer's periodic work, ends it if it is over, and returns when to call again.
func (e *Engine) tend(now time.Time, t *transfer) time.Time {
	// Hundreds of these may be open, and they have no receivers to look after.
	if t.push != nil && t.push.options.OneWay && !t.push.options.InOrder && !e.config.Announce.IsValid() {
		return e.review(now, t)
	}
	t.routes.closeIdleUnicast(now, &e.window)
	deadline, err := t.releaseBacklog(now)
	if err != nil {
		e.abort(now, t, err)
		return deadline
	}
	deadline = loop.Earlier(deadline, t.routes.chooseWays(now))
	deadline = loop.Earlier(deadline, t.trySubnets(now))
	deadline = loop.Earlier(deadline, e.unicast.beacon(now, t, len(e.transfers.all)))
	return loop.Earlier(deadline, e.review(now, t))
}

// review ends the transfer if it is over, and returns when to look again.
func (e *Engine) review(now time.Time, t *transfer) time.Time {
	if t.rereadFail == nil {
		more, err := t.file.Confirm()
		t.rereadFail = err
		if more && t.file.Awaiting() {
			return now.Add(loop.Never)
		}
		if more {
			return now
		}
	}
	p := t.push
	if err := t.failure(); err != nil {
		if p == nil || !p.turning() {
			e.abort(now, t, err)
			return now
		}
		return now.Add(loop.Never) // turnCarousel waits for the file to settle
	}
	if sealed := t.ticket().Sealed; sealed != t.sealed {
		t.sealed = sealed
		return now // the lanes have yet to say so
	}
	if p != nil && p.options.OneWay && p.options.Timeout == 0 && t.routes.passing() {
		return now.Add(loop.Never)
	}
	since, quiet := t.quietSince()
	if p != nil {
		p.startIfGathered()
		if p.unansweredTooLong(now) {
			e.log.Warn("nobody answers yet; "+p.adviceIfUnanswered(e.keyNotice), "name", t.ticket().Name)
		}
	}
	if end := t.endsAt(now, since, quiet); now.Before(end) {
		return end
	}
	if p == nil {
		e.transfers.close(t)
		return now
	}
	if p.outOfTime(now) {
		t.cutOff(now)
	}
	verdict := p.verdict(now, quiet, e.keyNotice)
	// Listeners that still lack something need not wait for their time-out.
	t.withdraw(&e.outbox, wire.Closed, "")
	e.transfers.close(t)
	e.Sent.end(now, t.ticket(), false)
	p.finish(now, &e.window, verdict)
	return now
}

// endsAt is when the transfer is over, unless more is heard before then.
func (t *transfer) endsAt(now, quietSince time.Time, quiet bool) time.Time {
	end, p := now.Add(loop.Never), t.push
	if p != nil && p.options.Timeout > 0 {
		end = p.began.Add(p.options.Timeout)
	}
	if t.unstored > 0 {
		return end // a slow database must not make a receiver look silent
	}
	satisfied := p != nil && t.satisfied()
	if satisfied {
		end = loop.Earlier(end, t.lastCall(now))
	}
	if quiet && (p == nil || satisfied || p.options.Expect == 0 && !p.turning()) {
		end = loop.Earlier(end, quietSince.Add(t.linger()))
	}
	return end
}

// linger is how much quiet ends the transfer.
func (t *transfer) linger() time.Duration {
	switch {
	case t.push == nil:
		return pullLinger
	case t.push.options.OneWay:
		return 0
	case t.format.traits.InRounds():
		return t.format.RoundWait
	case t.peers.takers() == 0:
		return lingerWhenUnanswered
	case t.peers.counts[Silent] > 0:
		return lingerForTheSilent + 4*t.routes.roundTrip() + wire.RequestSpread(2*len(t.peers.byID), t.routes.spacing())
	}
	return lingerWhenDone + 4*t.routes.roundTrip() + lingerSpacings*t.routes.spacing() +
		time.Duration(len(t.peers.byID))*lingerPerReceiver
}

// lastCall is when a push that has the receivers that it counts or names stops waiting for others that have begun.
func (t *transfer) lastCall(now time.Time) time.Time {
	roundTrip := t.routes.roundTrip()
	switch {
	case t.peers.counts[Silent] > 0:
		return t.peers.pendingAt.Add(max(lingerForTheSilent, 3*t.checkInGap()) + 4*roundTrip)
	case !t.format.traits.HasPolls():
		return now
	}
	return t.peers.joinedAt.Add(lingerForTheUnheard + roundTrip + lingerSpacings*t.routes.spacing())
}

// withdraw tells the receivers that the ticket is no more.
func (t *transfer) withdraw(out *outbox, cause wire.Cause, detail string) {
	refusal := &wire.Refusal{Ticket: t.ticket().Number, Cause: cause, Detail: detail}
	for _, r := range t.routes.all {
		for range refusalCopies {
			out.send(t.format, refusal, r.lane.to)
		}
	}
}

func (p *Push) startIfGathered() {
	awaited := cmp.Or(p.options.Expect, len(p.options.To))
	if awaited > 0 && p.transfer.peers.takers() >= awaited && !p.options.Held {
		p.Start()
	}
}

// unansweredTooLong is true once at most.
func (p *Push) unansweredTooLong(now time.Time) bool {
	t := p.transfer
	p.warned = p.warned || p.options.Held || len(t.peers.byID) > 0 // or a carousel's next version would seem unanswered
	if p.warned || p.options.OneWay || !t.format.traits.HasPolls() || t.routes.all[0].sending.Stats().Octets == 0 {
		return false
	}
	if p.warnAt.IsZero() {
		p.warnAt = now.Add(lingerWhenUnanswered * 3 / 2)
	}
	p.warned = now.After(p.warnAt)
	return p.warned
}

func (p *Push) outOfTime(now time.Time) bool {
	return p.options.Timeout > 0 && now.Sub(p.began) >= p.options.Timeout
}

// finish gives the push its result, and has those who sent no receipt stored beside those who did.
func (p *Push) finish(now time.Time, w *nakagg.Window, verdict error) {
	receipts := p.transfer.receipts()
	for _, r := range receipts {
		if !r.Outcome.confirmed() {
			w.Unconfirmed = append(w.Unconfirmed, nakagg.Receipt{
				Ticket: r.Ticket, Receiver: r.Receiver, Host: r.Host, Address: r.Address,
				Outcome: string(r.Outcome), Detail: r.Detail, At: cmp.Or(r.At, now),
			})
		}
	}
	p.done(Result{Status: p.Status(now), Receipts: receipts}, verdict)
}

// Storing reports whether a push has ended whose unconfirmed receivers have yet to reach the database.
func (e *Engine) Storing() bool {
	return len(e.window.Unconfirmed) > 0 || e.merging != nil && len(e.merging.window.Unconfirmed) > 0
}

// abort ends a transfer that cannot go on.
func (e *Engine) abort(now time.Time, t *transfer, why error) {
	cause := wire.Cancelled
	if errors.Is(why, ticket.ErrChanged) {
		cause, why = wire.SourceChanged, fmt.Errorf("%w; send it again once it is complete", why)
	}
	if errors.Is(why, ErrCancelled) {
		e.machines.noteCancel(t.ticket().Number)
	}
	if t.push != nil {
		t.cutOff(now)
	}
	t.withdraw(&e.outbox, cause, why.Error())
	e.transfers.close(t)
	if t.push != nil {
		e.Sent.end(now, t.ticket(), t.push.comesAgain && !t.announced())
		t.push.finish(now, &e.window, why)
	} else {
		e.log.Warn("a transfer was withdrawn", "error", why)
	}
}

// ShutDown ends every transfer, and takes no more. Those that a later process can take up keep their plans,
// and their receivers are told nothing. Only the first call counts.
func (e *Engine) ShutDown(now time.Time, why error) {
	if e.stopped != nil {
		return
	}
	e.stopped = why
	defer e.Sent.close(e.wires.formats[0], &e.outbox, len(e.transfers.all) == 0)
	for _, t := range slices.Backward(e.transfers.all) {
		if t.push != nil && !t.push.queued {
			e.abort(now, t, why)
			continue
		}
		e.transfers.detach(t)
		if t.push != nil {
			t.push.done(Result{Status: t.status(now), Receipts: t.receipts(), Suspended: true}, why)
		}
	}
}

// Stopped returns why the engine was shut down, or nil.
func (e *Engine) Stopped() error {
	return e.stopped
}
