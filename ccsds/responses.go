package ccsds

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

// maxPendingListings bounds the memory of listings that wait to be sent.
const maxPendingListings = 8

var errRefused = errors.New("this entity takes no requests")

// responder serves what peers ask of us: proxy puts, listings, and remote status, suspend and resume.
// In its methods, req is the transaction that carried the request.
type responder struct {
	env   *environment
	links *linkTable
	table *transactionTable
}

// serve does what a transaction's reserved messages ask.
func (r *responder) serve(req *transactionState) {
	op := req.operation
	if op.Put != nil {
		if err := r.proxyPut(req, op.Put); err != nil {
			r.env.warn("refused to send %q for entity %d: %v", op.Put.Source, req.link.id, err)
			r.table.submitOrWarn(newResponse(req, pdu.Operation{PutResponse: &pdu.Outcome{
				Condition: uint8(FilestoreRejection), Incomplete: true, FileStatus: pdu.FileUnreported,
			}}))
		}
	}
	if origin := req.status.Origin; op.PutCancel && origin != nil && origin.Source == req.link.id {
		r.cancelProxyPut(*origin)
	}
	if op.List != nil {
		r.sendListing(req, *op.List)
	}
	if op.Query != nil {
		r.answerQuery(req, *op.Query)
	}
}

// newResponse returns a transaction that answers a request, in the request's class.
func newResponse(req *transactionState, response pdu.Operation) *outgoing {
	o := newOutgoing(req.env, req.status.Local, req.link, req.status.Class)
	response.Origin = req.wireID()
	o.state.metadata.Messages = response.Messages()
	return o
}

func (r *responder) proxyPut(req *transactionState, put *pdu.ProxyPut) error {
	beneficiary := r.links.to(put.Beneficiary.ID)
	switch {
	case r.env.config.RefuseRequests:
		return errRefused
	case beneficiary == nil:
		return fmt.Errorf("entity %d is not a peer", put.Beneficiary.ID)
	case slices.ContainsFunc(put.Messages, pdu.IsReserved):
		return errors.New("it would have us make requests in our own name")
	}
	o := newOutgoing(r.env, req.status.Local, beneficiary, 0)
	header, metadata := &o.state.header, o.state.metadata
	header.Unacknowledged = *cmp.Or(put.Unacknowledged, &header.Unacknowledged)
	metadata.Closure, metadata.Options = *cmp.Or(put.Closure, &metadata.Closure), put.Options
	metadata.Messages = append(metadata.Messages, pdu.Operation{Origin: req.wireID()}.Messages()...)
	o.plan.ResponseClass = req.status.Class
	if put.Source != "" || put.Destination != "" {
		from, err := r.env.folders.locateReadable(req.status, put.Source)
		if err != nil {
			return err
		}
		file, err := findVersion(from.dir, from.name)
		if err != nil {
			return err
		}
		o.attachFile(file)
		metadata.Source, metadata.Destination = put.Source, r.env.config.destination(put.Destination, put.Source)
	}
	return r.table.submit(o)
}

// reportProxyPut sends the proxy put response, once the file's transaction has ended.
func (r *responder) reportProxyPut(put *outgoing) {
	s := &put.state
	originator := r.links.to(s.status.Origin.Source)
	if originator == nil {
		return
	}
	outcome := cmp.Or(put.outcome, &pdu.Outcome{Incomplete: s.status.State != Done, FileStatus: pdu.FileUnreported})
	outcome.Condition = uint8(s.status.Condition)
	op := pdu.Operation{PutResponse: outcome, Origin: s.operation.Origin}
	response := newOutgoing(r.env, s.status.Local, originator, put.plan.ResponseClass)
	shorten(&outcome.Responses, func() bool {
		response.state.metadata.Messages = op.Messages()
		return response.fitHeader() == nil
	})
	response.state.metadata.Messages = op.Messages()
	r.table.submitOrWarn(response)
}

func (r *responder) cancelProxyPut(origin ID) {
	for _, t := range r.table.open {
		if o, ok := t.(*outgoing); ok && o.isProxyPut() && *o.state.status.Origin == origin {
			o.cancel(CancelRequestReceived, "the entity that asked for it cancelled it")
			return
		}
	}
}

func (r *responder) sendListing(req *transactionState, listing pdu.Listing) {
	content, err := r.makeListing(req, listing.Directory)
	listing.Failed = err != nil
	response := newResponse(req, pdu.Operation{Listed: &listing})
	if listing.Failed {
		r.env.warn("refused to list %q for entity %d: %v", listing.Directory, req.link.id, err)
	} else {
		response.attachContent("listing", listing.File, content)
	}
	r.table.submitOrWarn(response)
}

func (r *responder) makeListing(req *transactionState, directory string) ([]byte, error) {
	pending := 0
	for _, t := range r.table.open {
		if s := t.shared(); s.status.Outgoing && s.operation.Listed != nil && s.hasFile() {
			pending++
		}
	}
	switch {
	case r.env.config.RefuseRequests:
		return nil, errRefused
	case pending >= maxPendingListings:
		return nil, fmt.Errorf("%d listings are still being sent", pending)
	}
	return r.env.folders.list(req.status, directory)
}

// answerQuery serves a remote status, suspend or resume request. A peer learns only of transactions that concern it.
func (r *responder) answerQuery(req *transactionState, query pdu.Query) {
	id := idOf(query.About)
	answer := &pdu.Answer{Kind: query.Kind, About: query.About, Status: pdu.StatusUnrecognized}
	status, err := r.table.find(id)
	concernsPeer := status.Peer == req.link.id || status.Origin != nil && status.Origin.Source == req.link.id
	if err != nil || r.env.config.RefuseRequests || !concernsPeer {
		r.table.submitOrWarn(newResponse(req, pdu.Operation{Answer: answer}))
		return
	}
	answer.Status = pdu.StatusTerminated
	if t, open := r.table.open[id]; open {
		switch query.Kind {
		case pdu.QuerySuspend:
			suspend(t)
		case pdu.QueryResume:
			resume(t)
		}
		answer.Status, answer.Suspended = pdu.StatusActive, t.shared().suspended
	}
	response := newResponse(req, pdu.Operation{Answer: answer})
	if query.Kind == pdu.QueryStatus {
		report := fmt.Appendf(nil, "transaction: %v\nstate: %s\ncondition: %v\nsize: %d\nprogress: %d\n",
			id, status.State, status.Condition, status.Size, status.Progress)
		response.attachContent("report", query.File, report)
	}
	r.table.submitOrWarn(response)
}
