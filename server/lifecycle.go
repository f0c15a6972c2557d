package server

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/when"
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

	refusalCopies = 3

	unansweredAdvice = "start 'cfdpcln listen' on the receivers; if they cannot reach this machine, send with --one-way"
)

// review ends the job if it is over, and returns when to look again.
func (e *engine) review(now time.Time, j *job) time.Time {
	for _, r := range j.routes {
		if err := r.transfer.Err(); err != nil {
			if j.push == nil || !j.push.turning() {
				e.abort(now, j, err)
				return now
			}
			return now.Add(when.Never) // turnCarousel waits for the file to settle
		}
	}
	since, roundTrip, quiet := j.quietSince()
	deadline := now.Add(when.Never)
	if j.push != nil {
		deadline = e.reviewPush(now, j)
	}
	if quiet && (j.push == nil || j.push.options.Expect == 0 && !j.push.turning()) {
		deadline = when.Earlier(deadline, since.Add(j.linger(roundTrip)))
	}
	if now.Before(deadline) {
		return deadline
	}
	if j.push == nil {
		e.remove(j)
	} else {
		e.endPush(now, j, j.verdict(quiet))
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
	case len(j.peers) == 0:
		return lingerWhenUnanswered
	case j.counts[Silent] > 0:
		return lingerForTheSilent + 4*roundTrip
	}
	return lingerWhenDone + 4*roundTrip + time.Duration(len(j.peers))*lingerPerReceiver
}

// reviewPush returns when the push must end whatever it is doing.
func (e *engine) reviewPush(now time.Time, j *job) time.Time {
	options := &j.push.options
	if awaited := cmp.Or(options.Expect, len(options.To)); awaited > 0 && len(j.peers) >= awaited {
		for _, r := range j.routes {
			r.transfer.Release()
		}
	}
	if j.satisfied() {
		return now
	}
	if !j.push.warned && !options.OneWay && !j.format.codec.Traits().Basic && len(j.peers) == 0 && j.routes[0].transfer.Stats().Octets > 0 {
		if j.push.warnAt.IsZero() {
			j.push.warnAt = now.Add(lingerWhenUnanswered * 3 / 2)
		}
		if j.push.warned = now.After(j.push.warnAt); j.push.warned {
			e.logger.Warn("nobody answers yet; "+unansweredAdvice, "name", j.file.Ticket().Name)
		}
	}
	if options.Timeout > 0 {
		return j.began.Add(options.Timeout)
	}
	return now.Add(when.Never)
}

// verdict says whether a push that is ending has succeeded.
func (j *job) verdict(quiet bool) error {
	options, delivered := j.push.options, j.counts[Delivered]
	switch {
	case options.OneWay && (quiet || options.Carousel), j.satisfied():
		return nil
	case options.OneWay:
		return fmt.Errorf("%w: the passes were not over after %v; allow a longer --timeout", ErrIncomplete, options.Timeout)
	case len(j.peers) == 0:
		return fmt.Errorf("%w; %s", ErrNobodyAnswered, unansweredAdvice)
	case options.Expect > 0:
		return fmt.Errorf("%w: %d of the %d expected confirmed within %v", ErrIncomplete, delivered, options.Expect, options.Timeout)
	}
	receipts := j.receipts()
	if delivered+j.counts[Skipped] < len(receipts) {
		return fmt.Errorf("%w: %d of %d confirmed", ErrIncomplete, delivered, len(receipts))
	}
	return nil
}

func (e *engine) endPush(now time.Time, j *job, verdict error) {
	// Listeners that still lack something need not wait for their time-out.
	e.withdraw(j, wire.Closed, "")
	e.remove(j)
	e.finish(now, j, verdict)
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
		if e.detach(j); j.push != nil {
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
	j.file.Close()
	return plans
}
