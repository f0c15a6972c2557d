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
)

// requestPatience is how many inactivity periods a peer has to begin its answer.
const requestPatience = 6

// GetOptions says how a peer is to send a file.
type GetOptions struct {
	Options
	// Beneficiary is the ID of another entity that is to get the file in our place, or the name of a peer.
	Beneficiary string `json:"beneficiary,omitempty"`
}

// request follows something that we asked of a peer, through the transactions that answer it.
// It is not stored: after a restart the file still arrives, but nobody waits for it.
type request struct {
	job       *Job
	asking    *outgoing
	elsewhere bool      // the file goes to a third entity
	file      *incoming // for a get
	response  *incoming
	content   []byte // the listing or the report
	patience  timer
}

// ask starts a request. The class is that of its own transaction.
func (m *machine) ask(route Route, class int, operation func(*outgoing) (pdu.Operation, error)) (*request, error) {
	local, l, err := m.route(route)
	if err != nil {
		return nil, invalid(err)
	}
	o := m.draft(local, l, class)
	asked, err := operation(o)
	if err != nil {
		return nil, invalid(err)
	}
	o.metadata.Messages = asked.Messages()
	if err := m.launch(o); err != nil {
		return nil, err
	}
	r := &request{asking: o, elsewhere: asked.Put != nil && !m.isLocal(asked.Put.Beneficiary.ID)}
	r.job = newJob(o.status.ID, r.report)
	m.requests = append(m.requests, r)
	return r, nil
}

func (m *machine) get(name string, options GetOptions) (*request, error) {
	if m.config.NoGet {
		return nil, errors.New("this entity is configured not to ask for files")
	}
	return m.ask(options.Route, options.Class, func(o *outgoing) (_ pdu.Operation, err error) {
		put := &pdu.ProxyPut{Source: name, Destination: m.destination(options.Destination, name), Closure: options.Closure}
		put.Options, err = options.wire()
		if err != nil {
			return pdu.Operation{}, err
		}
		put.Unacknowledged = new(o.header.Unacknowledged)
		if *put.Unacknowledged {
			put.Closure = cmp.Or(put.Closure, &o.link.Settings.Closure)
		}
		put.Beneficiary.ID, err = m.beneficiary(options.Beneficiary, o.header.Source)
		if err != nil {
			return pdu.Operation{}, err
		}
		put.Beneficiary.Octets = pdu.Width(put.Beneficiary.ID, o.header.IDOctets)
		if name == "" {
			err = errors.New("the file's name is empty")
		} else if m.isLocal(put.Beneficiary.ID) {
			_, err = m.folders.targetFor(Transaction{Local: put.Beneficiary.ID, Peer: o.link.ID, Destination: put.Destination})
		}
		return pdu.Operation{Put: put}, err
	})
}

func (m *machine) beneficiary(name string, byDefault uint64) (uint64, error) {
	if name == "" {
		return byDefault, nil
	}
	if id, err := strconv.ParseUint(name, 10, 64); err == nil {
		return id, nil
	}
	_, l, err := m.route(Route{Peer: name})
	if err != nil {
		return 0, err
	}
	return l.ID, nil
}

func (m *machine) askForListing(directory string, route Route) (*request, error) {
	if m.config.NoList {
		return nil, errors.New("this entity is configured not to ask for listings")
	}
	return m.ask(route, 0, func(*outgoing) (pdu.Operation, error) {
		return pdu.Operation{List: &pdu.Listing{Directory: directory, File: ".dirlist.notsaved"}}, nil
	})
}

func (m *machine) query(kind pdu.QueryKind, id ID, route Route) (*request, error) {
	if known, err := m.find(id); err == nil && route.Peer == "" {
		route = Route{Peer: known.PeerName, Local: strconv.FormatUint(known.Local, 10)}
	}
	return m.ask(route, 0, func(o *outgoing) (pdu.Operation, error) {
		return pdu.Operation{Query: &pdu.Query{Kind: kind, File: ".report.notsaved", About: pdu.TransactionID{
			Source:   pdu.Entity{ID: id.Source, Octets: pdu.Width(id.Source, o.header.IDOctets)},
			Sequence: id.Sequence, SequenceOctets: pdu.Width(id.Sequence, o.header.SequenceOctets),
		}}}, nil
	})
}

// noteForRequests ties a transaction whose Metadata has come to the request that it answers.
func (m *machine) noteForRequests(in *incoming) {
	for _, r := range m.requests {
		asked := r.asking.operation
		if in.link != r.asking.link || in.status.Origin != nil && *in.status.Origin != r.job.id {
			continue
		}
		named, got := in.status.Origin != nil, in.operation // not every peer names the request
		switch {
		case asked.Put != nil && in.status.Kind == File && r.file == nil && (named || in.status.Source == asked.Put.Source):
			r.file = in
		case r.response != nil:
			continue
		case asked.Put != nil && got.PutResponse != nil && named,
			asked.List != nil && got.Listed != nil && (named || got.Listed.Directory == asked.List.Directory),
			asked.Query != nil && got.Answer != nil && got.Answer.Kind == asked.Query.Kind && idOf(got.Answer.About) == idOf(asked.Query.About):
			r.response = in
		default:
			continue
		}
		return
	}
}

// takeContent reads a listing or a report for the request that waits for it.
func (m *machine) takeContent(in *incoming) (err error) {
	for _, r := range m.requests {
		if r.response == in {
			r.content, err = io.ReadAll(io.NewSectionReader(in.file.part.file, 0, maxListing))
		}
	}
	return err
}

func (r *request) report() Transaction {
	if r.file != nil {
		return r.file.report()
	}
	status := r.asking.report()
	if status.State == Done {
		status.State, status.Delivered, status.Ended = Active, false, time.Time{}
	}
	return status
}

func (m *machine) advanceRequests() {
	m.requests = slices.DeleteFunc(m.requests, func(r *request) bool {
		r.advance(m.now)
		return r.job.settled()
	})
}

// waiting reports whether no transaction's own timers are watching the peer.
func (r *request) waiting() bool {
	busy := func(in *incoming) bool { return in != nil && !in.concluded() }
	return r.asking.over() && !busy(r.file) && !busy(r.response) && !r.asking.link.frozen() && !r.elsewhere
}

func (r *request) deadline() time.Time {
	switch {
	case r.asking.over() && r.asking.status.State != Done && r.file == nil && r.response == nil:
		return r.asking.m.now
	case r.waiting():
		return cmp.Or(r.patience.at, r.asking.m.now)
	}
	return time.Time{}
}

func (r *request) advance(now time.Time) {
	wait := r.asking.link.Settings.Inactivity
	if r.file == nil {
		wait *= requestPatience
	}
	if !r.waiting() {
		r.patience = timer{}
	} else if r.patience.at.IsZero() || r.patience.period != wait {
		r.patience.start(now, wait)
	}
	if status, settled := r.outcome(r.patience.fires(now)); settled {
		r.job.settle(status, status.err())
	}
}

// outcome returns how the request ended, if it has.
func (r *request) outcome(outOfPatience bool) (status Transaction, settled bool) {
	status = r.report()
	fail := func(condition Condition, format string, args ...any) (Transaction, bool) {
		status.State, status.Condition, status.Reason = Failed, condition, fmt.Sprintf(format, args...)
		if condition == CancelRequestReceived {
			status.State = Cancelled
		}
		return status, true
	}
	answered := r.response != nil && (r.response.concluded() || !r.response.hasFile())
	switch {
	case r.file != nil:
		return status, r.file.concluded() && (answered || outOfPatience || status.State != Done)
	case r.response == nil && r.asking.over() && r.asking.status.State != Done:
		return status, true
	case outOfPatience:
		return fail(InactivityDetected, "entity %s took the request, but sent no answer; it may not serve this kind", status.PeerName)
	case !answered:
		return status, false
	}
	switch got := r.response.operation; {
	case got.Listed != nil && got.Listed.Failed:
		return fail(FilestoreRejection, "entity %s could not list %q", status.PeerName, got.Listed.Directory)
	case got.PutResponse != nil && (got.PutResponse.Condition != 0 || !kept(*got.PutResponse)):
		return fail(Condition(got.PutResponse.Condition), "entity %s could not send %q; see whether its listing has that name",
			status.PeerName, r.asking.operation.Put.Source)
	case got.PutResponse != nil && !r.elsewhere:
		return status, false // in class 1 the response can overtake the file
	case got.PutResponse != nil:
		status.Filestore = responsesTo(r.asking.operation.Put.Requests, got.PutResponse.Responses)
		status.Delivered = got.PutResponse.FileStatus == pdu.FileRetained
	case r.response.hasFile() && r.response.status.State != Done:
		return r.response.report(), true
	}
	status.State, status.Condition, status.Reason = Done, NoError, ""
	return status, true
}

// cancel gives the request up, and asks the peer to stop sending the file.
func (r *request) cancel() {
	const reason = "the user cancelled it"
	m, asking := r.asking.m, r.asking
	if r.file != nil && r.file.concluded() {
		status := r.report()
		r.job.settle(status, status.err())
		return
	}
	if !asking.over() {
		asking.cancel(CancelRequestReceived, reason)
	}
	if asking.operation.Put != nil && asking.begun {
		o := m.draft(asking.status.Local, asking.link, asking.status.Class)
		o.metadata.Messages = pdu.Operation{PutCancel: true, Origin: asking.wireID()}.Messages()
		m.launchResponse(o)
	}
	if r.file != nil {
		r.file.cancel(CancelRequestReceived, reason)
	}
	status := r.report()
	status.State, status.Condition, status.Reason = Cancelled, CancelRequestReceived, reason
	r.job.settle(status, status.err())
}
