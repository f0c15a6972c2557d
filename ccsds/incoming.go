package ccsds

import (
	"fmt"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

const (
	// maxLeap is how far beyond what has come a segment is kept while the file's size is not known.
	// One that lies further is asked for again, so a wild offset makes no huge file.
	maxLeap = 16 << 20
	// After the EOF only the NAK limit applies, and by default there is none. So that a sender that has gone does not
	// hold a place for ever, inactivity is then declared after this many of its periods.
	patienceAfterEOF = 60
	// roomCheckEvery is how many bytes are stored between looks at the free space. The size may be unknown, and other
	// transactions may have been promised the same room.
	roomCheckEvery = 8 << 20
)

// incoming is the receiving end of a transaction.
type incoming struct {
	course
	file     assembly
	target   target
	reach    uint64 // the end of the furthest segment
	eof      *pdu.EOF
	finished *pdu.Finished

	vetted bool // the Metadata and the EOF, as far as they have come
	stuck  bool // on a fault, until it is resumed
	asking asking

	keepAliveDue bool
}

func (m *machine) newIncoming(l *link, h pdu.Header) *incoming {
	h.CRC = h.CRC || l.Settings.CRC
	in := &incoming{course: course{m: m, link: l, header: h, status: Transaction{
		ID: ID{h.Source, h.Sequence}, Local: h.Destination, Peer: l.ID, PeerName: l.label(), Class: classOf(h),
		Kind: File, Size: -1, State: Active, Started: m.now,
	}}}
	in.self = in
	in.target.dir = m.folders.dirFor(h.Destination, l.ID)
	in.inactivity.start(m.now, l.Settings.Inactivity)
	if in.acknowledged() && l.Settings.KeepAliveInterval > 0 {
		in.keepAliveTimer.start(m.now, l.Settings.KeepAliveInterval)
	}
	in.asking.metadata = true
	m.open[in.status.ID], l.transactions = in, append(l.transactions, in)
	m.incoming++
	return in
}

func classOf(h pdu.Header) int {
	if h.Unacknowledged {
		return 1
	}
	return 2
}

func (in *incoming) receive(h pdu.Header, body pdu.Body) {
	in.inactivity.restart(in.m.now)
	in.header.Large = in.header.Large || h.Large
	if eof, ok := body.(*pdu.EOF); ok && Condition(eof.Condition) != NoError && in.status.Delivered && in.acknowledged() {
		in.link.reply(in.header, in.finished) // ahead of the ACK, so that the sender learns that it gave up too soon
	}
	in.link.acknowledge(h, body, pdu.StatusActive)
	if in.finished != nil {
		in.receiveLate(body)
		return
	}
	if h.Unacknowledged != in.header.Unacknowledged && opens(body) && !in.fault(InvalidTransmissionMode, "the sender changed the class") {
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
		in.prompted(body)
	}
}

// receiveLate takes a PDU after the outcome is known.
func (in *incoming) receiveLate(body pdu.Body) {
	switch body := body.(type) {
	case *pdu.ACK:
		if in.acknowledged() && !in.ackTimer.at.IsZero() && body.Condition == in.finished.Condition {
			in.end()
		}
	case *pdu.EOF:
		if Condition(body.Condition) != NoError {
			in.end()
		}
	}
}

func (in *incoming) receiveMetadata(metadata *pdu.Metadata) {
	if in.metadata != nil {
		return
	}
	in.describe(metadata)
	in.file.sum = &pdu.Checksum{Type: metadata.ChecksumType}
	if size, known := in.size(); known {
		in.status.Size = signed(size)
	}
	in.nakTimer.expired = 0
	in.indicate(Indication{
		Type: MetadataReceived, Messages: slices.DeleteFunc(slices.Clone(metadata.Messages), pdu.IsReserved), FlowLabel: metadata.FlowLabel,
	})
	if !in.hasFile() {
		in.serveRequests() // without waiting for an EOF, which some peers never send
	}
	in.m.noteForRequests(in)
	in.save()
	in.vetted = false
	in.vet()
}

func (in *incoming) receiveEOF(eof *pdu.EOF) {
	if condition := Condition(eof.Condition); condition != NoError {
		in.settle(condition, "the sender cancelled it")
		in.indicate(Indication{Type: TransactionFinished})
		in.end()
		return
	}
	if in.eof != nil {
		return
	}
	in.eof, in.status.Size = eof, signed(eof.Size)
	in.awaitRest()
	in.save() // before the ACK leaves, since the EOF will not come again
	in.indicate(Indication{Type: EOFReceived})
	in.vetted = false
	in.vet()
}

// awaitRest sets the timers that run once the EOF has come.
func (in *incoming) awaitRest() {
	in.stopTimers()
	if settings := in.link.Settings; in.acknowledged() {
		in.inactivity.start(in.m.now, patienceAfterEOF*max(settings.Inactivity, settings.NAKTimeout))
		in.askForAll()
	} else {
		in.checkTimer.start(in.m.now, settings.CheckTimeout)
	}
}

func (in *incoming) size() (size uint64, known bool) {
	switch {
	case in.metadata != nil && !in.hasFile():
		return 0, true
	case in.eof != nil:
		return in.eof.Size, true
	case in.metadata != nil:
		return in.metadata.Size, in.metadata.Size > 0
	}
	return 0, false
}

// halt declares a fault that nothing can be done past, unless it is ignored.
func (in *incoming) halt(condition Condition, reason string) (ignored bool) {
	ignored = in.fault(condition, reason)
	in.stuck = !ignored
	return ignored
}

// vet checks what the Metadata and the EOF ask of us.
func (in *incoming) vet() {
	if in.vetted || in.stuck {
		return
	}
	size, known := in.size()
	if known && in.reach > size {
		if !in.halt(FileSizeError, fmt.Sprintf("data came up to byte %d of a file of %d", in.reach, size)) {
			return
		}
		in.reach = size
		in.file.cut(size)
	}
	if in.metadata != nil && in.eof != nil && in.metadata.Size > 0 && in.eof.Size > in.metadata.Size &&
		!in.halt(FileSizeError, fmt.Sprintf("the EOF gives %d bytes, and the Metadata %d", in.eof.Size, in.metadata.Size)) {
		return
	}
	if in.metadata != nil && in.hasFile() && !in.file.sum.Known() &&
		!in.halt(UnsupportedChecksum, fmt.Sprintf("checksum type %d is not known here", in.metadata.ChecksumType)) {
		return
	}
	if err := in.findPlace(size); err != nil {
		in.halt(FilestoreRejection, err.Error())
		return
	}
	in.vetted = true
}

func (in *incoming) findPlace(size uint64) (err error) {
	switch {
	case in.metadata == nil:
	case len(in.metadata.Requests) > maxFilestoreRequests:
		return fmt.Errorf("it has %d filestore requests, and the limit is %d", len(in.metadata.Requests), maxFilestoreRequests)
	case in.status.Kind == Response:
		in.target = target{}
	case in.hasFile():
		in.target, err = in.m.folders.targetFor(in.status)
		if err != nil {
			return err
		}
	}
	if err := in.checkSize(size); err != nil {
		return err
	}
	return in.m.folders.checkRoom(in.target.dir, size-min(size, in.file.have.Len()))
}

func (in *incoming) checkSize(size uint64) error {
	limit := in.m.config.MaxFileSize
	if in.status.Kind == Response {
		limit = maxListing
	}
	if limit > 0 && size > uint64(limit) {
		return fmt.Errorf("the file has %d bytes or more, and the limit is %d", size, limit)
	}
	return nil
}

func (in *incoming) receiveData(segment *pdu.FileData) {
	span := blockmap.Range{First: segment.Offset, End: segment.Offset + uint64(len(segment.Data))}
	size, known := in.size()
	switch {
	case span.Len() == 0 || in.stuck:
		return
	case known && span.End > size:
		in.fault(FileSizeError, fmt.Sprintf("data came up to byte %d of a file of %d", span.End, size))
		return
	}
	if in.m.config.SegmentIndications {
		in.indicate(Indication{Type: FileSegmentReceived, Segment: &Segment{
			Offset: segment.Offset, Length: len(segment.Data), RecordState: int(segment.RecordState), Metadata: slices.Clone(segment.Metadata),
		}})
	}
	had, reached := in.file.have.Len(), in.reach
	in.reach = max(in.reach, span.End)
	if known || span.First <= had+maxLeap {
		if err := in.store(span, segment.Data); err != nil {
			in.halt(FilestoreRejection, err.Error())
			return
		}
	}
	in.noteData(span, reached, in.file.have.Len() > had)
}

func (in *incoming) store(span blockmap.Range, data []byte) error {
	if err := in.checkSize(span.End); err != nil {
		return err
	}
	if had := in.file.have.Len(); had/roomCheckEvery != (had+span.Len())/roomCheckEvery {
		if err := in.m.folders.checkRoom(in.target.dir, span.Len()); err != nil {
			return err
		}
	}
	if err := in.openPart(); err != nil {
		return err
	}
	err := in.file.store(span, data)
	in.status.Progress = signed(in.file.have.Len())
	in.changed()
	return err
}

func (in *incoming) openPart() (err error) {
	if in.file.part == nil {
		in.file.part, err = in.m.folders.newPart(in.target.dir, in.status)
	}
	return err
}

func (in *incoming) prompted(prompt *pdu.Prompt) {
	switch {
	case !in.acknowledged():
	case prompt.KeepAlive:
		in.keepAliveDue = true
	default:
		in.askForAll()
		in.asking.prompted = true
	}
}

func (in *incoming) advance() {
	if in.finished != nil {
		in.repeatClosing(in.link.Settings.FinishedLimit, "the peer did not acknowledge the Finished")
		return
	}
	in.vet()
	if err := in.tendFile(); err != nil {
		in.halt(FilestoreRejection, err.Error())
	}
	if in.finished != nil || in.over() || in.hasEverything() {
		return
	}
	in.repeatNAK()
	in.checkExpired("parts of the file never came, and class 1 cannot ask for them")
	if in.ticking() && in.inactivity.fires(in.m.now) {
		in.fellSilent()
	}
	in.keepAliveDue = in.ticking() && in.keepAliveTimer.fires(in.m.now) || in.keepAliveDue
}

// fellSilent is no fault if there were only messages: they have been acted on, and cfdp-py 0.6 sends no EOF after them.
func (in *incoming) fellSilent() {
	if in.metadata != nil && !in.hasFile() && len(in.metadata.Requests) == 0 {
		in.finish(NoError, "")
	} else {
		in.fault(InactivityDetected, "the sender fell silent")
	}
}

func (in *incoming) hasEverything() bool {
	size, _ := in.size()
	return in.metadata != nil && in.eof != nil && in.file.have.Len() == size
}

func (in *incoming) deadline() time.Time {
	switch {
	case in.finished != nil:
	case in.stuck:
		return time.Time{}
	case in.file.behind(in.hasEverything()):
		return in.m.now
	case in.hasEverything():
		return in.m.now.Add(syncPoll)
	}
	return in.course.deadline()
}

func (in *incoming) next() pdu.Body {
	in.reaches(in.reach)
	switch {
	case in.closingDue:
		in.closingDue = false
		if in.acknowledged() {
			in.ackTimer.start(in.m.now, in.link.Settings.FinishedTimeout)
		} else {
			in.end()
		}
		return in.finished
	case in.finished != nil:
		return nil
	case in.keepAliveDue:
		in.keepAliveDue = false
		return &pdu.KeepAlive{Progress: in.reach}
	}
	return in.nextNAK()
}

func (in *incoming) resumed() {
	in.stuck = false
	if in.finished == nil && in.mayAsk() {
		in.askForAll()
	}
}

func (in *incoming) release() {
	in.m.incoming--
	in.file.discard()
}

func (in *incoming) stop() {
	if in.m.config.Transient {
		in.file.discard()
		return
	}
	in.file.close()
	in.save()
}
