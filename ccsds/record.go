package ccsds

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/coherentcast/cfdp/blockmap"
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

func (c *course) newRecord(progress uint64, eof *pdu.EOF) record {
	c.reaches(progress)
	r := record{Status: c.status, Suspended: c.suspended, Cancelling: c.cancelling}
	r.add(c.header, &pdu.KeepAlive{Progress: progress})
	if c.metadata != nil {
		r.add(c.header, c.metadata)
	}
	if eof != nil {
		r.add(c.header, eof)
	}
	return r
}

func (r *record) add(h pdu.Header, body pdu.Body) {
	r.PDUs = append(r.PDUs, pdu.Append(nil, h, body))
}

func (o *outgoing) record() record {
	r := o.newRecord(o.sent.Length, o.eof)
	r.Plan, r.Sent, r.Begun, r.SentAll = &o.plan, &o.sent, o.begun, o.sentAll
	return r
}

func (in *incoming) record() record {
	r := in.newRecord(in.reach, in.eof)
	if in.finished != nil {
		r.add(in.header, in.finished)
	}
	if in.file.part != nil {
		r.Part = in.file.part.path
	}
	for _, span := range in.file.onDisk {
		r.OnDisk = append(r.OnDisk, [2]uint64{span.First, span.End})
	}
	return r
}

// check stops the machine if the journal has failed.
func (m *machine) check(err error) {
	m.failure = cmp.Or(m.failure, err)
}

// restore takes up what the journal holds.
func (m *machine) restore() error {
	stored, err := m.journal.load()
	if err != nil {
		return err
	}
	m.sequences = stored.sequences
	for peer, opportunity := range stored.opportunities {
		if l := m.linkTo(peer); l != nil && !m.config.Transient {
			l.cannotSend, l.cannotHear = !opportunity.send, !opportunity.hear
		}
	}
	var ended []Transaction
	parts := map[string]bool{}
	for _, r := range stored.records {
		parts[filepath.Base(r.Part)] = true
		switch l := m.linkTo(r.Status.Peer); {
		case !r.Status.Ended.IsZero():
			ended = append(ended, r.Status)
		case m.config.Transient:
			m.parked[r.Status.ID] = true
		case l == nil:
			m.config.Logger.Warn(fmt.Sprintf("transaction %v waits in the state file, since entity %d is not a peer now", r.Status.ID, r.Status.Peer))
		default:
			if err := m.takeUp(l, r); err != nil {
				return m.journal.explain(fmt.Errorf("transaction %v: %w", r.Status.ID, err))
			}
		}
	}
	slices.SortStableFunc(ended, func(a, b Transaction) int { return a.Ended.Compare(b.Ended) })
	for _, t := range ended {
		m.remember(t)
	}
	m.folders.sweep(parts)
	return m.failure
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

func (m *machine) takeUp(l *link, r record) error {
	s, err := r.decode()
	if err != nil {
		return err
	}
	r.Status.PeerName = l.label()
	if r.Status.Outgoing {
		m.takeUpOutgoing(l, r, s)
	} else {
		m.takeUpIncoming(l, r, s)
	}
	return nil
}

func (c *course) takeUp(r record, s storedPDUs) {
	c.header, c.status, c.suspended, c.cancelling = s.header, r.Status, r.Suspended, r.Cancelling
	if s.metadata != nil {
		c.describe(s.metadata)
	}
}

func (m *machine) takeUpOutgoing(l *link, r record, s storedPDUs) {
	o := m.draft(r.Status.Local, l, 0)
	o.takeUp(r, s)
	o.plan, o.sent, o.sentAll = *r.Plan, *r.Sent, r.SentAll
	o.begun, o.metadataDue = true, !r.Begun // the first PDUs may have left after the last checkpoint
	o.eof, o.closingDue = s.eof, s.eof != nil
	if o.hasFile() {
		o.source = nil
	}
	o.enqueue()
}

func (m *machine) takeUpIncoming(l *link, r record, s storedPDUs) {
	in := m.newIncoming(l, s.header)
	in.takeUp(r, s)
	in.reach, in.eof, in.finished = s.progress, s.eof, s.finished
	if in.finished != nil {
		in.stopTimers()
		in.closingDue = in.acknowledged()
		if !in.closingDue {
			in.end()
		}
		return
	}
	if in.metadata != nil {
		in.file.sum = &pdu.Checksum{Type: in.metadata.ChecksumType} // from the start, so it checks what the disk kept
	}
	if part, err := m.folders.reopenPart(r.Part); err == nil {
		in.file.part = part
		in.file.takeUp(r.OnDisk)
	}
	in.status.Progress = signed(in.file.have.Len())
	if in.eof != nil {
		in.awaitRest()
	}
	in.resumed()
}

func (a *assembly) takeUp(onDisk [][2]uint64) {
	info, err := a.part.file.Stat()
	if err != nil {
		return
	}
	for _, span := range onDisk {
		a.have.Add(blockmap.Range{First: span[0], End: min(span[1], uint64(info.Size()))})
	}
	a.onDisk = slices.Clone(a.have.Ranges())
}
