package ccsds

import (
	"fmt"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

const (
	// maxSkip is how far beyond what has arrived a segment is kept while the file's size is not known.
	// One that lies further is asked for again, so a wild offset makes no huge file.
	maxSkip = 16 << 20
	// After the EOF only the NAK limit applies, and by default there is none. So that a sender that has gone does not
	// take up a place for ever, inactivity is then declared after this many of its periods.
	periodsAfterEOF = 60
)

// incoming is the receiving end of a transaction. This file has how it takes PDUs, and delivery.go how it concludes.
type incoming struct {
	state transactionState
	file  incomingFile
	naks  nakScheduler

	furthest uint64 // the end of the furthest segment
	eof      *pdu.EOF
	finished *pdu.Finished // set when it concludes

	validated    bool // the Metadata and the EOF, as far as they have arrived
	halted       bool // by a fault, until it is resumed
	keepAliveDue bool
}

func newIncoming(env *environment, l *link, h pdu.Header) *incoming {
	h.CRC = h.CRC || l.settings.CRC
	in := &incoming{
		state: transactionState{env: env, link: l, header: h, status: Transaction{
			ID: ID{h.Source, h.Sequence}, Local: h.Destination, Peer: l.id, PeerName: l.label, Class: classOf(h),
			Kind: File, Size: -1, State: Active, Started: env.now,
		}},
		file: incomingFile{folders: env.folders, target: target{dir: env.folders.dirFor(h.Destination, l.id)}},
		naks: nakScheduler{askMetadata: true},
	}
	s := &in.state
	s.timers.inactivity.start(env.now, l.settings.Inactivity)
	if s.acknowledged() && l.settings.KeepAliveInterval > 0 {
		s.timers.keepAlive.start(env.now, l.settings.KeepAliveInterval)
	}
	return in
}

func (in *incoming) shared() *transactionState { return &in.state }

func (in *incoming) receive(h pdu.Header, body pdu.Body) {
	s := &in.state
	s.timers.inactivity.restart(s.env.now)
	s.header.Large = s.header.Large || h.Large
	if eof, ok := body.(*pdu.EOF); ok && Condition(eof.Condition) != NoError && s.status.Delivered && s.acknowledged() {
		s.link.reply(s.header, in.finished) // ahead of the ACK, so that the sender learns that it gave up too soon
	}
	s.link.acknowledge(h, body, pdu.StatusActive)
	if in.finished != nil {
		in.receiveLate(body)
		return
	}
	if h.Unacknowledged != s.header.Unacknowledged && opensTransaction(body) &&
		!declareFault(in, InvalidTransmissionMode, "the sender changed the class") {
		return
	}
	switch body := body.(type) {
	case *pdu.FileData:
		in.receiveData(body)
	case *pdu.Metadata:
		in.receiveMetadata(body)
	case *pdu.EOF:
		in.receiveEOF(body)
	case *pdu.Prompt:
		switch {
		case !s.acknowledged():
		case body.KeepAlive:
			in.keepAliveDue = true
		default:
			in.naks.prompt()
		}
	}
}

// receiveLate takes a PDU after the outcome is known.
func (in *incoming) receiveLate(body pdu.Body) {
	switch body := body.(type) {
	case *pdu.ACK:
		if in.state.acknowledged() && in.state.timers.ack.running() && body.Condition == in.finished.Condition {
			end(in)
		}
	case *pdu.EOF:
		if Condition(body.Condition) != NoError {
			end(in)
		}
	}
}

func (in *incoming) receiveMetadata(metadata *pdu.Metadata) {
	s := &in.state
	if s.metadata != nil {
		return
	}
	s.setMetadata(metadata)
	in.file.data.sum = &pdu.Checksum{Type: metadata.ChecksumType}
	if size, known := in.size(); known {
		s.status.Size = signed(size)
	}
	s.timers.nak.expiries = 0
	messages := slices.DeleteFunc(slices.Clone(metadata.Messages), pdu.IsReserved)
	s.indicate(Indication{Type: MetadataReceived, Messages: messages, FlowLabel: metadata.FlowLabel})
	s.env.hooks.metadataArrived(in)
	save(in)
	in.validated = false
	in.validate()
}

func (in *incoming) receiveData(segment *pdu.FileData) {
	s, have := &in.state, &in.file.data.have
	span := blockmap.Range{First: segment.Offset, End: segment.Offset + uint64(len(segment.Data))}
	size, known := in.size()
	switch {
	case span.Len() == 0 || in.halted:
		return
	case known && span.End > size:
		declareFault(in, FileSizeError, pastTheEnd(span.End, size))
		return
	}
	if s.env.config.SegmentIndications {
		s.indicate(Indication{Type: FileSegmentReceived, Segment: &Segment{
			Offset: segment.Offset, Length: len(segment.Data),
			RecordState: int(segment.RecordState), Metadata: slices.Clone(segment.Metadata),
		}})
	}
	had, furthestBefore := have.Len(), in.furthest
	in.furthest = max(in.furthest, span.End)
	if known || span.First <= had+maxSkip {
		err := in.file.prepare(&s.status, span)
		if err == nil {
			err = in.file.data.store(span, segment.Data)
			s.status.Progress = signed(have.Len())
			s.scheduleCheckpoint()
		}
		if err != nil {
			in.halt(FilestoreRejection, err.Error())
			return
		}
	}
	in.naks.noteData(s, in.received(), span, furthestBefore, have.Len() > had)
}

func pastTheEnd(reached, size uint64) string {
	return fmt.Sprintf("data came up to byte %d of a file of %d", reached, size)
}

func (in *incoming) receiveEOF(eof *pdu.EOF) {
	s := &in.state
	if condition := Condition(eof.Condition); condition != NoError {
		in.abort(condition, "the sender cancelled it")
		s.indicate(Indication{Type: TransactionFinished})
		end(in)
		return
	}
	if in.eof != nil {
		return
	}
	in.eof, s.status.Size = eof, signed(eof.Size)
	in.awaitRest()
	save(in) // before the ACK leaves, since the EOF will not come again
	s.indicate(Indication{Type: EOFReceived})
	in.validated = false
	in.validate()
}

// awaitRest sets the timers that run once the EOF has arrived.
func (in *incoming) awaitRest() {
	s, settings := &in.state, in.state.link.settings
	s.timers.stop()
	if s.acknowledged() {
		s.timers.inactivity.start(s.env.now, periodsAfterEOF*max(settings.Inactivity, settings.NAKTimeout))
		in.naks.askForAll()
	} else {
		s.timers.check.start(s.env.now, settings.CheckTimeout)
	}
}

func (in *incoming) size() (size uint64, known bool) {
	switch metadata := in.state.metadata; {
	case metadata != nil && !in.state.hasFile():
		return 0, true
	case in.eof != nil:
		return in.eof.Size, true
	case metadata != nil:
		return metadata.Size, metadata.Size > 0
	}
	return 0, false
}

func (in *incoming) hasEverything() bool {
	size, _ := in.size()
	return in.state.metadata != nil && in.eof != nil && in.file.data.have.Len() == size
}

func (in *incoming) received() received {
	got := received{have: &in.file.data.have, expected: in.furthest, eof: in.eof != nil}
	if got.eof {
		got.expected, _ = in.size()
	}
	return got
}

// halt declares a fault after which nothing more can be stored, unless it is ignored.
func (in *incoming) halt(condition Condition, reason string) (ignored bool) {
	ignored = declareFault(in, condition, reason)
	in.halted = !ignored
	return ignored
}

// validate checks the sizes, the checksum type and the destination that the Metadata and the EOF give.
func (in *incoming) validate() {
	if in.validated || in.halted {
		return
	}
	metadata := in.state.metadata
	size, known := in.size()
	if known && in.furthest > size {
		if !in.halt(FileSizeError, pastTheEnd(in.furthest, size)) {
			return
		}
		in.furthest = size
		in.file.data.cut(size)
	}
	if metadata != nil && in.eof != nil && metadata.Size > 0 && in.eof.Size > metadata.Size {
		reason := fmt.Sprintf("the EOF gives %d bytes, and the Metadata %d", in.eof.Size, metadata.Size)
		if !in.halt(FileSizeError, reason) {
			return
		}
	}
	if metadata != nil && in.state.hasFile() && !in.file.data.sum.Known() &&
		!in.halt(UnsupportedChecksum, fmt.Sprintf("checksum type %d is not known here", metadata.ChecksumType)) {
		return
	}
	if metadata != nil && len(metadata.Requests) > maxFilestoreRequests {
		in.halt(FilestoreRejection, fmt.Sprintf("it has %d filestore requests, and the limit is %d",
			len(metadata.Requests), maxFilestoreRequests))
		return
	}
	if err := in.file.admit(&in.state, size); err != nil {
		in.halt(FilestoreRejection, err.Error())
		return
	}
	in.validated = true
}

func (in *incoming) advance() {
	s := &in.state
	if in.finished != nil {
		runAckTimer(in, s.link.settings.FinishedLimit, "the peer did not acknowledge the Finished")
		return
	}
	in.validate()
	if err := in.advanceFile(); err != nil {
		in.halt(FilestoreRejection, err.Error())
	}
	if in.finished != nil || s.ended() || in.hasEverything() {
		return
	}
	if limitReached := in.naks.runTimer(s, in.received()); limitReached {
		declareFault(in, NakLimitReached, "the sender did not answer the NAKs")
	}
	runCheckTimer(in, "parts of the file never came, and class 1 cannot ask for them")
	if s.fires(&s.timers.inactivity) {
		// Messages alone have been acted on already, and cfdp-py 0.6 sends no EOF after them.
		if s.metadata != nil && !s.hasFile() && len(s.metadata.Requests) == 0 {
			in.finish(NoError, "")
		} else {
			declareFault(in, InactivityDetected, "the sender fell silent")
		}
	}
	if s.fires(&s.timers.keepAlive) {
		in.keepAliveDue = true
	}
}

func (in *incoming) deadline() time.Time {
	env := in.state.env
	switch {
	case in.finished != nil:
	case in.halted:
		return env.never()
	case in.file.data.checksumLags(in.hasEverything()):
		return env.now
	case in.hasEverything():
		return env.now.Add(syncPoll)
	}
	return in.state.deadline()
}

func (in *incoming) next() pdu.Body {
	s := &in.state
	s.widenFor(in.furthest)
	switch {
	case s.closingDue:
		s.closingDue = false
		if s.acknowledged() {
			s.timers.ack.start(s.env.now, s.link.settings.FinishedTimeout)
		} else {
			end(in)
		}
		return in.finished
	case in.finished != nil:
		return nil
	case in.keepAliveDue:
		in.keepAliveDue = false
		return &pdu.KeepAlive{Progress: in.furthest}
	}
	return in.naks.next(s, in.received())
}

func (in *incoming) resumed() {
	in.halted = false
	if in.finished == nil && mayNAK(&in.state, in.received()) {
		in.naks.askForAll()
	}
}

func (in *incoming) release() {
	in.file.data.discard()
}

func (in *incoming) stop() {
	if in.state.env.config.Transient {
		in.file.data.discard()
		return
	}
	in.file.data.close()
	save(in)
}
