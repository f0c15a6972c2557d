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

// serveRequests does what a peer's reserved messages ask.
func (in *incoming) serveRequests() {
	o := in.operation
	if o.Put != nil {
		if err := in.proxyPut(o.Put); err != nil {
			in.m.warn("refused to send %q for entity %d: %v", o.Put.Source, in.link.ID, err)
			in.respond(pdu.Operation{PutResponse: &pdu.Outcome{
				Condition: uint8(FilestoreRejection), Incomplete: true, FileStatus: pdu.FileUnreported,
			}}, nil)
		}
	}
	if o.PutCancel && in.status.Origin != nil && in.status.Origin.Source == in.link.ID {
		in.m.cancelProxyPut(*in.status.Origin)
	}
	if o.List != nil {
		in.sendListing(*o.List)
	}
	if o.Query != nil {
		in.answer(*o.Query)
	}
}

func (c *course) wireID() *pdu.TransactionID {
	h := c.header
	return &pdu.TransactionID{Source: pdu.Entity{ID: h.Source, Octets: h.IDOctets}, Sequence: h.Sequence, SequenceOctets: h.SequenceOctets}
}

// respond sends the response to this request, in its class. Attach adds a file.
func (in *incoming) respond(response pdu.Operation, attach func(*outgoing)) {
	o := in.m.draft(in.status.Local, in.link, in.status.Class)
	response.Origin = in.wireID()
	o.metadata.Messages = response.Messages()
	if attach != nil {
		attach(o)
	}
	in.m.launchResponse(o)
}

func (m *machine) launchResponse(o *outgoing) {
	if err := m.launch(o); err != nil {
		m.warn("could not respond to entity %d: %v", o.link.ID, err)
	}
}

func (in *incoming) proxyPut(put *pdu.ProxyPut) error {
	m, beneficiary := in.m, in.m.linkTo(put.Beneficiary.ID)
	switch {
	case m.config.RefuseRequests:
		return errRefused
	case beneficiary == nil:
		return fmt.Errorf("entity %d is not a peer", put.Beneficiary.ID)
	case slices.ContainsFunc(put.Messages, pdu.IsReserved):
		return errors.New("it would have us make requests in our own name")
	}
	o := m.draft(in.status.Local, beneficiary, 0)
	o.header.Unacknowledged = *cmp.Or(put.Unacknowledged, &o.header.Unacknowledged)
	o.metadata.Closure, o.metadata.Options = *cmp.Or(put.Closure, &o.metadata.Closure), put.Options
	o.metadata.Messages = append(o.metadata.Messages, pdu.Operation{Origin: in.wireID()}.Messages()...)
	o.plan.ResponseClass = in.status.Class
	if put.Source != "" || put.Destination != "" {
		from, err := m.folders.offered(in.status, put.Source)
		if err != nil {
			return err
		}
		file, err := findVersion(from.dir, from.name)
		if err != nil {
			return err
		}
		o.carryFile(file)
		o.metadata.Source, o.metadata.Destination = put.Source, m.destination(put.Destination, put.Source)
	}
	return m.launch(o)
}

// reportToOriginator sends the proxy put response, once the file's transaction has ended.
func (o *outgoing) reportToOriginator() {
	originator := o.m.linkTo(o.status.Origin.Source)
	if originator == nil {
		return
	}
	outcome := cmp.Or(o.outcome, &pdu.Outcome{Incomplete: o.status.State != Done, FileStatus: pdu.FileUnreported})
	outcome.Condition = uint8(o.status.Condition)
	response := o.m.draft(o.status.Local, originator, o.plan.ResponseClass)
	shorten(&outcome.Responses, func() bool {
		response.metadata.Messages = pdu.Operation{PutResponse: outcome, Origin: o.operation.Origin}.Messages()
		return response.fit() == nil
	})
	response.metadata.Messages = pdu.Operation{PutResponse: outcome, Origin: o.operation.Origin}.Messages()
	o.m.launchResponse(response)
}

func (m *machine) cancelProxyPut(origin ID) {
	for _, t := range m.open {
		if o, ok := t.(*outgoing); ok && o.plan.ResponseClass != 0 && *o.status.Origin == origin {
			o.cancel(CancelRequestReceived, "the entity that asked for it cancelled it")
			return
		}
	}
}

func (in *incoming) sendListing(request pdu.Listing) {
	listing, err := in.makeListing(request.Directory)
	request.Failed = err != nil
	if request.Failed {
		in.m.warn("refused to list %q for entity %d: %v", request.Directory, in.link.ID, err)
		in.respond(pdu.Operation{Listed: &request}, nil)
		return
	}
	in.respond(pdu.Operation{Listed: &request}, func(o *outgoing) { o.carryContent("listing", request.File, listing) })
}

func (in *incoming) makeListing(directory string) ([]byte, error) {
	pending := 0
	for _, t := range in.m.open {
		if c := t.shared(); c.status.Outgoing && c.operation.Listed != nil && c.hasFile() {
			pending++
		}
	}
	switch {
	case in.m.config.RefuseRequests:
		return nil, errRefused
	case pending >= maxPendingListings:
		return nil, fmt.Errorf("%d listings are still being sent", pending)
	}
	return in.m.folders.list(in.status, directory)
}

// answer serves a remote status, suspend or resume request. A peer learns only of transactions that concern it.
func (in *incoming) answer(query pdu.Query) {
	m, id := in.m, idOf(query.About)
	answer := &pdu.Answer{Kind: query.Kind, About: query.About, Status: pdu.StatusUnrecognized}
	status, err := m.find(id)
	if err != nil || m.config.RefuseRequests || status.Peer != in.link.ID && (status.Origin == nil || status.Origin.Source != in.link.ID) {
		in.respond(pdu.Operation{Answer: answer}, nil)
		return
	}
	answer.Status = pdu.StatusTerminated
	if t, open := m.open[id]; open {
		switch query.Kind {
		case pdu.QuerySuspend:
			t.shared().suspend()
		case pdu.QueryResume:
			t.shared().resume()
		}
		answer.Status, answer.Suspended = pdu.StatusActive, t.shared().suspended
	}
	in.respond(pdu.Operation{Answer: answer}, func(o *outgoing) {
		if query.Kind == pdu.QueryStatus {
			o.carryContent("report", query.File, fmt.Appendf(nil, "transaction: %v\nstate: %s\ncondition: %v\nsize: %d\nprogress: %d\n",
				id, status.State, status.Condition, status.Size, status.Progress))
		}
	})
}
