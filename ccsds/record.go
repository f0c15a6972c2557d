package ccsds

import (
	"errors"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

// record is what is stored of a transaction. Of one that has ended, only the status is.
type record struct {
	Status Transaction `json:"status"`
	// PDUs are a Keep Alive, for the header and the progress, and then its Metadata, EOF and Finished if it has them.
	PDUs       [][]byte `json:"pdus,omitempty"`
	Suspended  bool     `json:"suspended,omitempty"`
	Cancelling bool     `json:"cancelling,omitempty"`

	Plan    *plan         `json:"plan,omitempty"`
	Sent    *pdu.Checksum `json:"sent,omitempty"`
	Begun   bool          `json:"begun,omitempty"`
	SentAll bool          `json:"sent_all,omitempty"`

	Part   string      `json:"part,omitempty"`
	OnDisk [][2]uint64 `json:"on_disk,omitempty"`
}

func (s *transactionState) newRecord(progress uint64, eof *pdu.EOF) record {
	s.widenFor(progress)
	r := record{Status: s.status, Suspended: s.suspended, Cancelling: s.cancelling}
	r.add(s.header, &pdu.KeepAlive{Progress: progress})
	if s.metadata != nil {
		r.add(s.header, s.metadata)
	}
	if eof != nil {
		r.add(s.header, eof)
	}
	return r
}

func (r *record) add(h pdu.Header, body pdu.Body) {
	r.PDUs = append(r.PDUs, pdu.Append(nil, h, body))
}

func (o *outgoing) record() record {
	r := o.state.newRecord(o.sent.Length, o.eof)
	r.Plan, r.Sent, r.Begun, r.SentAll = &o.plan, &o.sent, o.begun, o.sentAll
	return r
}

func (in *incoming) record() record {
	r := in.state.newRecord(in.furthest, in.eof)
	if in.finished != nil {
		r.add(in.state.header, in.finished)
	}
	if in.file.data.part != nil {
		r.Part = in.file.data.part.path
	}
	for _, span := range in.file.data.onDisk {
		r.OnDisk = append(r.OnDisk, [2]uint64{span.First, span.End})
	}
	return r
}

// storedPDUs is a record's PDUs, decoded.
type storedPDUs struct {
	header   pdu.Header
	progress uint64
	metadata *pdu.Metadata
	eof      *pdu.EOF
	finished *pdu.Finished
}

var errBadRecord = errors.New("its record is damaged")

func (r record) decode() (s storedPDUs, err error) {
	for _, packet := range r.PDUs {
		var body pdu.Body
		s.header, body, _, err = new(pdu.Decoder).Decode(packet)
		if err != nil {
			return s, errBadRecord
		}
		switch body := body.(type) {
		case *pdu.KeepAlive:
			s.progress = body.Progress
		case *pdu.Metadata:
			s.metadata = body
		case *pdu.EOF:
			s.eof = body
		case *pdu.Finished:
			s.finished = body
		}
	}
	if len(r.PDUs) == 0 || r.Status.Outgoing && (s.metadata == nil || r.Plan == nil || r.Sent == nil) {
		return s, errBadRecord
	}
	return s, nil
}
