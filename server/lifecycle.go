package server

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

// This file decides when a job ends, and how.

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

	// lingerForTheUnheard is how long after its last new receiver a push that has its number waits for more to show.
	lingerForTheUnheard = 300 * time.Millisecond

	refusalCopies = 3
)

// review ends the job if it is over, and returns when to look again.
func (e *engine) review(now time.Time, j *job) time.Time {
	if j.unconfirmed == nil {
		more, err := j.file.Confirm()
		j.unconfirmed = err
		if more {
			return now
		}
	}
	if err := j.failure(); err != nil {
		if j.push == nil || !j.push.turning() {
			e.abort(now, j, err)
			return now
		}
		return now.Add(loop.Never) // turnCarousel waits for the file to settle
	}
	if sealed := j.file.Ticket().Sealed; sealed != j.sealed {
		j.sealed = sealed
		return now // the lanes have yet to say so
	}
	since, quiet := j.quietSince()
	deadline := now.Add(loop.Never)
	if j.push != nil {
		deadline = e.reviewPush(now, j)
	}
	if quiet && (j.push == nil || j.push.options.Expect == 0 && !j.push.turning() || j.satisfied()) {
		deadline = loop.Earlier(deadline, since.Add(j.linger(j.roundTrip())))
	}
	if now.Before(deadline) {
		return deadline
	}
	if j.push == nil {
		e.remove(j)
	} else {
		e.endPush(now, j, quiet)
	}
	return now
}

func (j *job) linger(roundTrip time.Duration) time.Duration {
	switch {
	case j.push == nil:
		return pullLinger
	case j.push.options.OneWay:
		return 0
	case j.format.codec.Traits().Rounds:
		return j.format.roundWait
	case j.takers() == 0:
		return lingerWhenUnanswered
	case j.counts[Silent] > 0:
		return lingerForTheSilent + 4*roundTrip
	}
	return lingerWhenDone + 4*roundTrip + time.Duration(len(j.peers))*lingerPerReceiver
}

// reviewPush returns when the push must end whatever it is doing.
func (e *engine) reviewPush(now time.Time, j *job) time.Time {
	options := &j.push.options
	if awaited := cmp.Or(options.Expect, len(options.To)); awaited > 0 && j.takers() >= awaited {
		for _, r := range j.routes {
			r.transfer.Release()
		}
	}
	j.push.warned = j.push.warned || len(j.peers) > 0 // or a carousel's next version would seem unanswered
	if !j.push.warned && !options.OneWay && !j.format.codec.Traits().Basic && j.routes[0].transfer.Stats().Octets > 0 {
		if j.push.warnAt.IsZero() {
			j.push.warnAt = now.Add(lingerWhenUnanswered * 3 / 2)
		}
		j.push.warned = now.After(j.push.warnAt)
		if j.push.warned {
			e.logger.Warn("nobody answers yet; "+e.adviceFor(j), "name", j.file.Ticket().Name)
		}
	}
	deadline := now.Add(loop.Never)
	if options.Timeout > 0 {
		deadline = j.began.Add(options.Timeout)
	}
	if j.satisfied() {
		deadline = loop.Earlier(deadline, j.lastCall(now))
	}
	return deadline
}

// lastCall is when a push that has the receivers that it counts or names stops waiting for others that have begun.
func (j *job) lastCall(now time.Time) time.Time {
	roundTrip := j.roundTrip()
	switch {
	case j.counts[Silent] > 0:
		return j.pendingAt.Add(max(lingerForTheSilent, 3*j.checkInGap()) + 4*roundTrip)
	case j.format.codec.Traits().Basic:
		return now
	}
	return j.joinedAt.Add(lingerForTheUnheard + roundTrip)
}

func (e *engine) endPush(now time.Time, j *job, quiet bool) {
	if j.outOfTime(now) {
		j.cutOff(now)
	}
	verdict := e.verdict(now, j, quiet)
	// Listeners that still lack something need not wait for their time-out.
	e.withdraw(j, wire.Closed, "")
	e.remove(j)
	e.finish(now, j, verdict)
}

func (j *job) outOfTime(now time.Time) bool {
	return j.push.options.Timeout > 0 && now.Sub(j.began) >= j.push.options.Timeout
}

// abort ends a job that cannot go on.
func (e *engine) abort(now time.Time, j *job, why error) {
	cause := wire.Cancelled
	if errors.Is(why, ticket.ErrChanged) {
		cause, why = wire.SourceChanged, fmt.Errorf("%w; send it again once it is complete", why)
	}
	if errors.Is(why, ErrCancelled) {
		e.register.noteCancel(j.file.Ticket().Number)
	}
	if j.push != nil {
		j.cutOff(now)
	}
	e.withdraw(j, cause, why.Error())
	e.remove(j)
	if j.push != nil {
		e.finish(now, j, why)
	} else {
		e.logger.Warn("a transfer was withdrawn", "error", why)
	}
}

// shutDown ends every job. Those that a later process can take up keep their plans, and their receivers are told nothing.
func (e *engine) shutDown(now time.Time, why error) {
	for _, j := range slices.Backward(e.jobs) {
		if j.push != nil && !j.push.durable {
			e.abort(now, j, why)
			continue
		}
		e.detach(j)
		if j.push != nil {
			j.push.done(Result{j.status(now), j.receipts()}, why)
		}
	}
}

func (e *engine) withdraw(j *job, cause wire.Cause, detail string) {
	refusal := &wire.Refusal{Ticket: j.file.Ticket().Number, Cause: cause, Detail: detail}
	for _, r := range j.routes {
		for range refusalCopies {
			e.reply(j.format, refusal, r.lane.to)
		}
	}
}

func (e *engine) remove(j *job) {
	e.window.Closed = append(e.window.Closed, e.detach(j)...)
}

// detach forgets a job, and returns the keys of the plans that it leaves in the database.
func (e *engine) detach(j *job) (plans []nakagg.Key) {
	status := j.status(j.began)
	e.totals.Sent += status.Sent
	e.totals.SentRepair += status.SentRepair
	for _, r := range j.routes {
		plans = append(plans, r.lane.caster.Remove(r.transfer))
	}
	e.jobs = slices.DeleteFunc(e.jobs, func(other *job) bool { return other == j })
	delete(e.byTicket, j.file.Ticket().Number)
	e.roll.leave(j)
	e.linkPushes()
	j.file.Close()
	return plans
}
