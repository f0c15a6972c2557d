package ccsds

// The PDU that an outgoing transaction sends next. In order: the Metadata, a Prompt, data that a NAK has asked for,
// new data, the EOF.

import (
	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

// sentNothing reports whether the first PDU has yet to leave, so that no timer runs at the receiver.
func (o *outgoing) sentNothing() bool {
	return o.metadataDue && o.sent.Length == 0 && o.eof == nil
}

func (o *outgoing) hasDataLeft() bool {
	return o.eof == nil || o.resends.Len() > 0 && !o.state.cancelling
}

func (o *outgoing) next() pdu.Body {
	s := &o.state
	if !s.cancelling {
		body, err := o.nextContent()
		if err != nil {
			declareFault(o, FilestoreRejection, err.Error())
		}
		if body != nil {
			o.begun = true
			return body
		}
	}
	if !s.closingDue || s.suspended || s.ended() {
		return nil
	}
	s.closingDue = false
	if !s.timers.ack.running() {
		s.indicate(Indication{Type: EOFSent})
	}
	switch {
	case s.acknowledged():
		s.timers.ack.start(s.env.now, s.link.settings.EOFTimeout)
	case s.metadata.Closure && !s.cancelling:
		s.timers.check.start(s.env.now, s.link.settings.CheckTimeout)
	default:
		s.conclude(NoError, "")
		o.close()
	}
	return o.eof
}

// nextContent returns the next PDU that comes before an EOF, and makes the EOF when the file has run out.
func (o *outgoing) nextContent() (pdu.Body, error) {
	if o.source == nil {
		opened, err := o.plan.File.open()
		if err != nil {
			return nil, err
		}
		o.source = opened
	}
	if o.metadataDue {
		o.metadataDue = false
		return o.state.metadata, nil
	}
	if prompt := o.nextPrompt(); prompt != nil {
		return prompt, nil
	}
	if wanted, ok := o.resends.Next(0); ok {
		return o.resend(wanted)
	}
	if o.eof != nil {
		return nil, nil
	}
	size, final, err := o.source.extent()
	if err == nil && o.sent.Length < size {
		return o.sendNew(size)
	}
	if err == nil && final {
		o.eof, o.sentAll = &pdu.EOF{Checksum: o.sent.Value, Size: size}, true
		o.state.closingDue, o.state.status.Size = true, signed(size)
		save(o)
	}
	return nil, err
}

// nextPrompt returns the user's Prompt, or one for the rate search, or nil.
func (o *outgoing) nextPrompt() *pdu.Prompt {
	if prompt := o.prompt; prompt != nil {
		o.prompt = nil
		return prompt
	}
	s, search := &o.state, o.state.link.search
	if search == nil || !s.acknowledged() || !o.hasDataLeft() || max(s.metadata.Size, o.sent.Length) < minSearchSize {
		return nil
	}
	if search.prompter == nil {
		search.prompter = o
	}
	if search.prompter == o && search.ask(s.env.now, o.sent.Length) {
		return &pdu.Prompt{KeepAlive: true}
	}
	return nil
}

func (o *outgoing) sendNew(size uint64) (pdu.Body, error) {
	if err := o.readSegment(blockmap.Range{First: o.sent.Length, End: size}); err != nil {
		return nil, err
	}
	o.sent.Add(o.segment.Data)
	o.state.status.Progress = signed(o.sent.Length)
	o.state.scheduleCheckpoint()
	return &o.segment, nil
}

func (o *outgoing) resend(wanted blockmap.Range) (pdu.Body, error) {
	if err := o.readSegment(wanted); err != nil {
		return nil, err
	}
	s, length := &o.state, len(o.segment.Data)
	o.resends.Remove(blockmap.Range{First: wanted.First, End: wanted.First + uint64(length)})
	s.status.Resent += int64(length)
	s.env.totals.ResentOctets += int64(length)
	s.timers.inactivity.restart(s.env.now) // a receiver has nothing to say while its NAK is being served
	return &o.segment, nil
}

// readSegment fills one PDU from the start of a range.
func (o *outgoing) readSegment(within blockmap.Range) (err error) {
	o.state.widenFor(min(within.End, within.First+uint64(o.plan.MaxPDU)))
	metadata := o.plan.SegmentMetadata
	o.segment = pdu.FileData{Offset: within.First, Described: len(metadata) > 0, Metadata: metadata}
	o.segment.Data, err = o.reader.read(o.source, within, segmentRoom(o.state.header, o.plan))
	return err
}

// segmentRoom is how many bytes of the file one PDU carries.
func segmentRoom(h pdu.Header, p plan) int {
	room := p.MaxPDU - h.Overhead() - h.OffsetWidth()
	if len(p.SegmentMetadata) > 0 {
		room -= 1 + len(p.SegmentMetadata)
	}
	return room
}
