package ccsds

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
	"github.com/coherentcast/cfdp/internal/loop"
)

// periodsToAnswer is how many inactivity periods a peer has to begin its answer.
const periodsToAnswer = 6

// requestTracker asks peers for files, listings and reports, and matches the transactions that answer.
// Requests are not stored: after a restart a file still arrives, but nobody waits for it.
type requestTracker struct {
	env     *environment
	links   *linkTable
	table   *transactionTable
	pending []*request
}

// request is one thing that we asked of a peer.
type request struct {
	job        *Job
	asking     *outgoing // carries the request
	thirdParty bool      // the file goes to another entity
	file       *incoming // for a get
	response   *incoming
	content    []byte // the listing or the report
	timeout    timer
}

// ask starts a request. The class is that of its own transaction, whose state the operation is built from.
func (rt *requestTracker) ask(
	route Route, class int, build func(*transactionState) (pdu.Operation, error),
) (*request, error) {
	local, l, err := rt.links.route(route)
	if err != nil {
		return nil, invalid(err)
	}
	o := newOutgoing(rt.env, local, l, class)
	asked, err := build(&o.state)
	if err != nil {
		return nil, invalid(err)
	}
	o.state.metadata.Messages = asked.Messages()
	if err := rt.table.submit(o); err != nil {
		return nil, err
	}
	r := &request{asking: o, thirdParty: asked.Put != nil && !rt.links.isLocal(asked.Put.Beneficiary.ID)}
	r.job = newJob(o.state.status.ID, r.report)
	rt.pending = append(rt.pending, r)
	return r, nil
}

func (rt *requestTracker) get(name string, options GetOptions) (*request, error) {
	if rt.env.config.NoGet {
		return nil, errors.New("this entity is configured not to ask for files")
	}
	return rt.ask(options.Route, options.Class, func(s *transactionState) (_ pdu.Operation, err error) {
		destination := rt.env.config.destination(options.Destination, name)
		put := &pdu.ProxyPut{Source: name, Destination: destination, Closure: options.Closure}
		put.Options, err = options.wire()
		if err != nil {
			return pdu.Operation{}, err
		}
		put.Unacknowledged = new(s.header.Unacknowledged)
		if *put.Unacknowledged {
			put.Closure = cmp.Or(put.Closure, &s.link.settings.Closure)
		}
		beneficiary, err := rt.links.entityID(options.Beneficiary, s.header.Source)
		if err != nil {
			return pdu.Operation{}, err
		}
		put.Beneficiary = pdu.Entity{ID: beneficiary, Width: pdu.Width(beneficiary, s.header.IDWidth)}
		if name == "" {
			err = errors.New("the file's name is empty")
		} else if rt.links.isLocal(beneficiary) {
			arriving := Transaction{Local: beneficiary, Peer: s.link.id, Destination: destination}
			_, err = rt.env.folders.targetFor(arriving)
		}
		return pdu.Operation{Put: put}, err
	})
}

func (rt *requestTracker) list(directory string, route Route) (*request, error) {
	if rt.env.config.NoList {
		return nil, errors.New("this entity is configured not to ask for listings")
	}
	return rt.ask(route, 0, func(*transactionState) (pdu.Operation, error) {
		return pdu.Operation{List: &pdu.Listing{Directory: directory, File: ".dirlist.notsaved"}}, nil
	})
}

func (rt *requestTracker) query(kind pdu.QueryKind, id ID, route Route) (*request, error) {
	if known, err := rt.table.find(id); err == nil && route.Peer == "" {
		route = Route{Peer: known.PeerName, Local: strconv.FormatUint(known.Local, 10)}
	}
	return rt.ask(route, 0, func(s *transactionState) (pdu.Operation, error) {
		return pdu.Operation{Query: &pdu.Query{Kind: kind, File: ".report.notsaved", About: pdu.TransactionID{
			Source:   pdu.Entity{ID: id.Source, Width: pdu.Width(id.Source, s.header.IDWidth)},
			Sequence: id.Sequence, SequenceWidth: pdu.Width(id.Sequence, s.header.SequenceWidth),
		}}}, nil
	})
}

// match ties a transaction whose Metadata has arrived to the first request that it answers.
func (rt *requestTracker) match(in *incoming) {
	for _, r := range rt.pending {
		if r.adopt(in) {
			return
		}
	}
}

// readContent reads a listing or a report for the request that waits for it.
func (rt *requestTracker) readContent(in *incoming) (err error) {
	for _, r := range rt.pending {
		if r.response == in {
			r.content, err = io.ReadAll(io.NewSectionReader(in.file.data.part.file, 0, maxListing))
		}
	}
	return err
}

func (rt *requestTracker) advance() {
	rt.pending = slices.DeleteFunc(rt.pending, func(r *request) bool {
		r.advance(rt.env.now)
		return r.job.finished()
	})
}

func (rt *requestTracker) deadline() time.Time {
	next := rt.env.never()
	for _, r := range rt.pending {
		next = loop.Earlier(next, r.deadline(rt.env.now))
	}
	return next
}

// find returns the unfinished request that began with a transaction, or nil.
func (rt *requestTracker) find(id ID) *request {
	for _, r := range rt.pending {
		if r.job.id == id && !r.job.finished() {
			return r
		}
	}
	return nil
}

// cancel gives a request up, and asks the peer to stop sending the file.
func (rt *requestTracker) cancel(r *request) {
	if r.file != nil && r.file.state.concluded() {
		status := r.report()
		r.job.finish(status, status.err())
		return
	}
	asking := &r.asking.state
	if !asking.ended() {
		r.asking.cancel(CancelRequestReceived, cancelledByUser)
	}
	if asking.operation.Put != nil && r.asking.begun {
		o := newOutgoing(rt.env, asking.status.Local, asking.link, asking.status.Class)
		o.state.metadata.Messages = pdu.Operation{PutCancel: true, Origin: asking.wireID()}.Messages()
		rt.table.submitOrWarn(o)
	}
	if r.file != nil {
		r.file.cancel(CancelRequestReceived, cancelledByUser)
	}
	status := r.report()
	status.State, status.Condition, status.Reason = Cancelled, CancelRequestReceived, cancelledByUser
	r.job.finish(status, status.err())
}

func (rt *requestTracker) stop() {
	for _, r := range rt.pending {
		r.job.finish(r.report(), ErrClosed)
	}
}

// adopt takes a transaction as the request's file or its response, and reports whether it is either.
func (r *request) adopt(in *incoming) bool {
	status, asked, got := &in.state.status, r.asking.state.operation, in.state.operation
	named := status.Origin != nil // not every peer names the request
	switch {
	case in.state.link != r.asking.state.link || named && *status.Origin != r.job.id:
		return false
	case asked.Put != nil && status.Kind == File && r.file == nil && (named || status.Source == asked.Put.Source):
		r.file = in
	case r.response != nil:
		return false
	case asked.Put != nil && got.PutResponse != nil && named,
		asked.List != nil && got.Listed != nil && (named || got.Listed.Directory == asked.List.Directory),
		asked.Query != nil && got.Answer != nil &&
			got.Answer.Kind == asked.Query.Kind && idOf(got.Answer.About) == idOf(asked.Query.About):
		r.response = in
	default:
		return false
	}
	return true
}

func (r *request) report() Transaction {
	if r.file != nil {
		return r.file.state.report()
	}
	status := r.asking.state.report()
	if status.State == Done {
		status.State, status.Delivered, status.Ended = Active, false, time.Time{}
	}
	return status
}

// failedToAsk reports whether the request's own transaction failed, and nothing has come in answer.
func (r *request) failedToAsk() bool {
	return r.asking.state.ended() && r.asking.state.status.State != Done && r.file == nil && r.response == nil
}

// needsTimeout reports whether no transaction's own timers are watching the peer.
func (r *request) needsTimeout() bool {
	busy := func(in *incoming) bool { return in != nil && !in.state.concluded() }
	asking := &r.asking.state
	return asking.ended() && !busy(r.file) && !busy(r.response) && !asking.link.frozen() && !r.thirdParty
}

func (r *request) deadline(now time.Time) time.Time {
	switch {
	case r.failedToAsk(), r.needsTimeout() && !r.timeout.running():
		return now
	case r.needsTimeout():
		return r.timeout.at
	}
	return now.Add(loop.Never)
}

func (r *request) advance(now time.Time) {
	wait := r.asking.state.link.settings.Inactivity
	if r.file == nil {
		wait *= periodsToAnswer
	}
	if !r.needsTimeout() {
		r.timeout.stop()
	} else if !r.timeout.running() || r.timeout.period != wait {
		r.timeout.start(now, wait)
	}
	if status, ended := r.outcome(r.timeout.fires(now)); ended {
		r.job.finish(status, status.err())
	}
}

// outcome returns how the request ended, if it has.
func (r *request) outcome(timedOut bool) (status Transaction, ended bool) {
	status = r.report()
	fail := func(condition Condition, format string, args ...any) (Transaction, bool) {
		status.State, status.Condition, status.Reason = Failed, condition, fmt.Sprintf(format, args...)
		if condition == CancelRequestReceived {
			status.State = Cancelled
		}
		return status, true
	}
	answered := r.response != nil && (r.response.state.concluded() || !r.response.state.hasFile())
	switch {
	case r.file != nil:
		return status, r.file.state.concluded() && (answered || timedOut || status.State != Done)
	case r.failedToAsk():
		return status, true
	case timedOut:
		return fail(InactivityDetected,
			"entity %s took the request, but sent no answer; it may not serve this kind", status.PeerName)
	case !answered:
		return status, false
	}
	asked, response := r.asking.state.operation, &r.response.state
	switch got := response.operation; {
	case got.Listed != nil && got.Listed.Failed:
		return fail(FilestoreRejection, "entity %s could not list %q", status.PeerName, got.Listed.Directory)
	case got.PutResponse != nil && (got.PutResponse.Condition != 0 || !keptWhole(*got.PutResponse)):
		return fail(Condition(got.PutResponse.Condition),
			"entity %s could not send %q; see whether its listing has that name", status.PeerName, asked.Put.Source)
	case got.PutResponse != nil && !r.thirdParty:
		return status, false // in class 1 the response can overtake the file
	case got.PutResponse != nil:
		status.Filestore = responsesTo(asked.Put.Requests, got.PutResponse.Responses)
		status.Delivered = got.PutResponse.FileStatus == pdu.FileRetained
	case response.hasFile() && response.status.State != Done:
		return response.report(), true
	}
	status.State, status.Condition, status.Reason = Done, NoError, ""
	return status, true
}
