package pdu

import "slices"

const (
	tlvRequest   = 0x00
	tlvResponse  = 0x01
	tlvMessage   = 0x02
	tlvOverride  = 0x04
	tlvFlowLabel = 0x05
	tlvEntity    = 0x06
)

// Options are the TLVs of a Metadata PDU. They never point into a packet.
type Options struct {
	Requests  []Request
	Messages  [][]byte
	Overrides []Override
	FlowLabel []byte
}

// Override chooses the handler of one condition for one transaction.
type Override struct {
	Condition, Handler uint8
}

func (o Override) pack() byte {
	return o.Condition<<4 | o.Handler
}

func (r *reader) override() Override {
	b := r.byte()
	return Override{b >> 4, b & 15}
}

// Request asks the receiver's filestore to do something. Only rename, append and replace have a second name.
type Request struct {
	Action        uint8
	First, Second string
}

// HasSecond reports whether the action takes two names.
func (q Request) HasSecond() bool {
	return q.Action >= 2 && q.Action <= 4
}

func (q Request) value(status uint8) []byte {
	value := appendLV([]byte{q.Action<<4 | status}, q.First)
	if q.HasSecond() {
		value = appendLV(value, q.Second)
	}
	return value
}

// Fits reports whether the request's response, without a message, fits a TLV even inside a proxy's message.
func (q Request) Fits() bool {
	return len(q.value(0))+1 <= MaxValue-len(reservedPrefix)-2
}

// Response is what came of a Request.
type Response struct {
	Request
	Status  uint8
	Message string
}

func (p Response) value() []byte {
	return appendLV(p.Request.value(p.Status), p.Message)
}

// response reads a request too, which is a response without status or message.
func (r *reader) response() (p Response) {
	value := reader{left: r.lv()}
	first := value.byte()
	p.Action, p.Status, p.First = first>>4, first&15, value.name()
	if p.HasSecond() {
		p.Second = value.name()
	}
	for value.more() { // some peers put an empty second name before the message
		p.Message = value.name()
	}
	r.short = r.short || value.short
	return p
}

func (o *Options) appendTLVs(dst []byte) []byte {
	for _, request := range o.Requests {
		dst = appendLV(append(dst, tlvRequest), request.value(0))
	}
	for _, message := range o.Messages {
		dst = appendLV(append(dst, tlvMessage), message)
	}
	for _, override := range o.Overrides {
		dst = append(dst, tlvOverride, 1, override.pack())
	}
	if len(o.FlowLabel) > 0 {
		dst = appendLV(append(dst, tlvFlowLabel), o.FlowLabel)
	}
	return dst
}

func (o *Options) readTLVs(r *reader) {
	for r.more() {
		switch r.byte() {
		case tlvRequest:
			o.Requests = append(o.Requests, r.response().Request)
		case tlvMessage:
			o.Messages = append(o.Messages, slices.Clone(r.lv()))
		case tlvOverride:
			if value := (reader{left: r.lv()}); value.more() {
				o.Overrides = append(o.Overrides, value.override())
			}
		case tlvFlowLabel:
			o.FlowLabel = append([]byte(nil), r.lv()...)
		default:
			r.lv()
		}
	}
}

func appendLocation(dst []byte, location Entity) []byte {
	if location.Width == 0 {
		return dst
	}
	return location.appendLV(append(dst, tlvEntity))
}

// readTail reads the TLVs of an EOF or a Finished. It skips one that it cannot parse, since the outcome
// before them matters more.
func readTail(r *reader) (responses []Response, location Entity) {
	for r.more() {
		kind := r.byte()
		value := *r
		r.lv()
		switch kind {
		case tlvResponse:
			if response := value.response(); !value.short && len(response.value()) <= MaxValue {
				responses = append(responses, response)
			}
		case tlvEntity:
			if entity := value.entity(); !value.short {
				location = entity
			}
		}
	}
	return responses, location
}
