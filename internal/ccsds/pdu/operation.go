package pdu

import (
	"bytes"
	"slices"
)

const reservedPrefix = "cfdp"

const (
	proxyPut        = 0x00
	proxyMessage    = 0x01
	proxyRequest    = 0x02
	proxyOverride   = 0x03
	proxyMode       = 0x04
	proxyFlowLabel  = 0x05
	proxyResponse   = 0x07
	proxyFilestore  = 0x08
	proxyCancel     = 0x09
	originID        = 0x0a
	proxyClosure    = 0x0b
	listingRequest  = 0x10
	listingResponse = 0x11
)

// QueryKind is the type of a remote request's message. That of its response is one more.
type QueryKind uint8

// What can be asked about a transaction at another entity.
const (
	QueryStatus  QueryKind = 0x20
	QuerySuspend QueryKind = 0x30
	QueryResume  QueryKind = 0x38
)

// Operation is what the reserved messages of one transaction say together.
type Operation struct {
	Put         *ProxyPut
	PutResponse *Outcome
	PutCancel   bool
	List        *Listing
	Listed      *Listing
	Query       *Query
	Answer      *Answer
	Origin      *TransactionID // the request that this answers or cancels
}

// ProxyPut asks an entity to send a file.
type ProxyPut struct {
	Beneficiary             Entity
	Source, Destination     string
	Unacknowledged, Closure *bool // nil leaves the choice to the entity
	Options
}

// Listing is the request for a directory's listing, or the response.
type Listing struct {
	Directory, File string
	Failed          bool
}

// Query is a remote status, suspend or resume request.
type Query struct {
	Kind  QueryKind
	About TransactionID
	File  string // for the status report
}

// Answer is the response to a Query.
type Answer struct {
	Kind      QueryKind
	About     TransactionID
	Status    uint8
	Suspended bool // a status response does not say
}

// TransactionID names a transaction inside a message.
type TransactionID struct {
	Source        Entity
	Sequence      uint64
	SequenceWidth int
}

func (t TransactionID) append(dst []byte) []byte {
	dst = append(dst, byte(t.Source.Width-1)<<4|byte(t.SequenceWidth-1))
	return appendNumber(appendNumber(dst, t.Source.ID, t.Source.Width), t.Sequence, t.SequenceWidth)
}

func (r *reader) transactionID() (t TransactionID) {
	widths := r.byte()
	t.Source.Width, t.SequenceWidth = int(widths>>4&7)+1, int(widths&7)+1
	t.Source.ID, t.Sequence = r.number(t.Source.Width), r.number(t.SequenceWidth)
	return t
}

// IsReserved reports whether a message to the user is one of the protocol's own.
func IsReserved(message []byte) bool {
	return bytes.HasPrefix(message, []byte(reservedPrefix))
}

func reserved(kind byte, body ...byte) []byte {
	return append(append([]byte(reservedPrefix), kind), body...)
}

// Messages encodes the operation. With long names a message exceeds MaxValue, and cannot be sent.
func (o Operation) Messages() (all [][]byte) {
	if o.Put != nil {
		all = o.Put.messages()
	}
	if o.PutResponse != nil {
		all = append(all, reserved(proxyResponse, o.PutResponse.pack()))
		for _, response := range o.PutResponse.Responses {
			all = append(all, appendLV(reserved(proxyFilestore), response.value()))
		}
	}
	if o.PutCancel {
		all = append(all, reserved(proxyCancel))
	}
	if l := o.List; l != nil {
		all = append(all, appendLV(appendLV(reserved(listingRequest), l.Directory), l.File))
	}
	if l := o.Listed; l != nil {
		all = append(all, appendLV(appendLV(reserved(listingResponse, bit(l.Failed, 0x80)), l.Directory), l.File))
	}
	if q := o.Query; q != nil {
		message := q.About.append(reserved(byte(q.Kind)))
		if q.Kind == QueryStatus {
			message = appendLV(message, q.File)
		}
		all = append(all, message)
	}
	if a := o.Answer; a != nil {
		first := bit(a.Suspended, 0x80) | a.Status<<5
		if a.Kind == QueryStatus {
			first = a.Status << 6 // peers disagree on the result bit, so it is written as 0 and never read
		}
		all = append(all, a.About.append(reserved(byte(a.Kind)+1, first)))
	}
	if o.Origin != nil {
		all = append(all, o.Origin.append(reserved(originID)))
	}
	return all
}

func (p *ProxyPut) messages() [][]byte {
	all := [][]byte{appendLV(appendLV(p.Beneficiary.appendLV(reserved(proxyPut)), p.Source), p.Destination)}
	for _, message := range p.Messages {
		all = append(all, appendLV(reserved(proxyMessage), message))
	}
	for _, request := range p.Requests {
		all = append(all, appendLV(reserved(proxyRequest), request.value(0)))
	}
	for _, override := range p.Overrides {
		all = append(all, reserved(proxyOverride, override.pack()))
	}
	if p.Unacknowledged != nil {
		all = append(all, reserved(proxyMode, bit(*p.Unacknowledged, 1)))
	}
	if len(p.FlowLabel) > 0 {
		all = append(all, appendLV(reserved(proxyFlowLabel), p.FlowLabel))
	}
	if p.Closure != nil {
		all = append(all, reserved(proxyClosure, bit(*p.Closure, 1)))
	}
	return all
}

// ReadOperation gathers the reserved messages, in any order. It skips types that it does not know.
// One that is truncated invalidates them all, so that half a request is never carried out.
func ReadOperation(messages [][]byte) (o Operation, ok bool) {
	var put ProxyPut
	var outcome Outcome
	for _, message := range messages {
		if !IsReserved(message) || len(message) == len(reservedPrefix) {
			continue
		}
		r := reader{left: message[len(reservedPrefix):]}
		switch kind := r.byte(); kind {
		case proxyPut:
			o.Put, put.Beneficiary, put.Source, put.Destination = &put, r.entity(), r.name(), r.name()
		case proxyResponse:
			o.PutResponse = &outcome
			outcome.unpack(r.byte())
		case proxyFilestore:
			outcome.Responses = append(outcome.Responses, r.response())
		case proxyCancel:
			o.PutCancel = true
		case originID:
			o.Origin = new(r.transactionID())
		case listingRequest:
			o.List = &Listing{Directory: r.name(), File: r.name()}
		case listingResponse:
			o.Listed = &Listing{Failed: r.byte()&0x80 != 0, Directory: r.name(), File: r.name()}
		case byte(QueryStatus):
			o.Query = &Query{Kind: QueryStatus, About: r.transactionID(), File: r.name()}
		case byte(QuerySuspend), byte(QueryResume):
			o.Query = &Query{Kind: QueryKind(kind), About: r.transactionID()}
		case byte(QueryStatus) + 1:
			o.Answer = &Answer{Kind: QueryStatus, Status: r.byte() >> 6, About: r.transactionID()}
		case byte(QuerySuspend) + 1, byte(QueryResume) + 1:
			first := r.byte()
			o.Answer = &Answer{
				Kind: QueryKind(kind - 1), Suspended: first&0x80 != 0, Status: first >> 5 & 3, About: r.transactionID(),
			}
		default:
			put.readOption(kind, &r)
		}
		if r.short {
			return Operation{}, false
		}
	}
	return o, true
}

func (p *ProxyPut) readOption(kind byte, r *reader) {
	switch kind {
	case proxyMessage:
		p.Messages = append(p.Messages, slices.Clone(r.lv()))
	case proxyRequest:
		p.Requests = append(p.Requests, r.response().Request)
	case proxyOverride:
		p.Overrides = append(p.Overrides, r.override())
	case proxyMode:
		p.Unacknowledged = new(r.byte()&1 != 0)
	case proxyFlowLabel:
		p.FlowLabel = append([]byte(nil), r.lv()...)
	case proxyClosure:
		p.Closure = new(r.byte()&1 != 0)
	}
}
