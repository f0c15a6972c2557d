package ccsds

import (
	"fmt"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

// maxRanges bounds the runs of bytes that one transaction keeps track of, and so its memory.
const maxRanges = 65536

// plan is how an outgoing transaction is sent, beyond what its Metadata says. It is stored.
type plan struct {
	File            *fileVersion  `json:"file,omitempty"` // nil for content that does not outlive the process
	MaxPDU          int           `json:"max_pdu"`
	Delay           time.Duration `json:"delay_ns,omitempty"`
	SegmentMetadata []byte        `json:"segment_metadata,omitempty"`
	ResponseClass   int           `json:"response_class,omitempty"` // of the proxy put response that is owed at the end
}

// outgoing is the sending end of a transaction.
type outgoing struct {
	course
	plan    plan
	source  source // for a file, nil while it is queued
	reader  readAhead
	started bool

	metadataDue bool
	begun       bool         // the peer may have heard of it
	sent        pdu.Checksum // of the first pass so far
	again       blockmap.Set // bytes that NAKs have asked for
	prompt      *pdu.Prompt
	eof         *pdu.EOF
	sentAll     bool // an EOF without error was made, even if a cancelling one has replaced it
	outcome     *pdu.Outcome
	segment     pdu.FileData
}

// jumpsQueue keeps a request that resumes or cancels from waiting for the transaction that it is about.
func (o *outgoing) jumpsQueue() bool {
	op := o.operation
	return op.Query != nil || op.Answer != nil || op.PutCancel || op.PutResponse != nil
}

// unopened reports whether the first PDU has yet to leave, so that no timer runs at the receiver.
func (o *outgoing) unopened() bool {
	return o.metadataDue && o.sent.Length == 0 && o.eof == nil
}

func (o *outgoing) hasDataLeft() bool {
	return o.eof == nil || o.again.Len() > 0 && !o.cancelling
}

func (o *outgoing) enqueue() {
	m := o.m
	m.open[o.status.ID] = o
	if o.jumpsQueue() {
		m.queue = append([]*outgoing{o}, m.queue...)
	} else {
		m.queue = append(m.queue, o)
	}
}

func (o *outgoing) start() {
	o.started, o.link.transactions = true, append(o.link.transactions, o)
	if !o.jumpsQueue() {
		o.m.outgoing++
	}
	if o.status.State == Queued {
		o.status.State = Active
	}
}

func (o *outgoing) receive(h pdu.Header, body pdu.Body) {
	o.inactivity.restart(o.m.now)
	if finished, ok := body.(*pdu.Finished); ok {
		o.link.acknowledge(h, body, pdu.StatusTerminated)
		o.finish(finished.Outcome)
		return
	}
	if !o.acknowledged() {
		return
	}
	switch body := body.(type) {
	case *pdu.ACK:
		o.eofAcknowledged(Condition(body.Condition))
	case *pdu.NAK:
		o.askedFor(body.Ranges)
	case *pdu.KeepAlive:
		o.keptAlive(body.Progress)
	}
}

func (o *outgoing) eofAcknowledged(condition Condition) {
	switch {
	case o.eof == nil || Condition(o.eof.Condition) != condition:
	case o.cancelling:
		o.close()
	default:
		o.ackTimer, o.closingDue = timer{}, false
		// By default the peer repeats its Finished after just as long, and that one must not lose the race.
		o.inactivity.start(o.m.now, o.link.Settings.Inactivity*11/10)
	}
}

func (o *outgoing) askedFor(ranges []blockmap.Range) {
	before := o.again.Len()
	for _, r := range ranges {
		o.metadataDue = o.metadataDue || r == blockmap.Range{}
		r.End = min(r.End, o.sent.Length)
		if len(o.again.Ranges()) < maxRanges {
			o.again.Add(r)
		}
	}
	if search := o.link.search; search != nil {
		search.lost += float64(o.again.Len() - before)
	}
}

func (o *outgoing) keptAlive(progress uint64) {
	if progress > o.sent.Length {
		return
	}
	if search := o.link.search; search != nil && search.owner == o {
		search.answer(o.m.now, progress)
	}
	if limit, lag := o.link.Settings.KeepAliveLimit, signed(o.sent.Length-progress); limit > 0 && lag > limit && !o.cancelling {
		o.fault(KeepAliveLimitReached, fmt.Sprintf("the receiver is %d bytes behind, and the limit is %d", lag, limit))
	}
}

func (o *outgoing) finish(outcome pdu.Outcome) {
	o.outcome, o.status.Filestore = &outcome, responsesTo(o.metadata.Requests, outcome.Responses)
	switch condition := Condition(outcome.Condition); {
	case condition != NoError:
		o.conclude(condition, "the receiver ended it")
	case o.hasFile() && (!o.sentAll || !kept(outcome)):
		o.conclude(NoError, "the receiver reported no fault, but it has not kept the whole file")
	default:
		o.status.State = Active // a cancellation that came too late does not undo a delivery
		o.status.Delivered = true
		o.conclude(NoError, "")
	}
	o.close()
}

func kept(outcome pdu.Outcome) bool {
	return !outcome.Incomplete && (outcome.FileStatus == pdu.FileRetained || outcome.FileStatus == pdu.FileUnreported)
}

func (o *outgoing) close() {
	o.end()
	o.indicate(Indication{Type: TransactionFinished})
}

func (o *outgoing) cancel(condition Condition, reason string) {
	if o.cancelling {
		return
	}
	o.conclude(condition, reason)
	if !o.begun {
		o.close()
		return
	}
	o.beginCancel()
	o.eof = &pdu.EOF{Condition: uint8(condition), Checksum: o.sent.Value, Size: o.sent.Length, Location: o.here(condition)}
	o.save()
}

func (o *outgoing) resumed() {}

func (o *outgoing) advance() {
	o.repeatClosing(o.link.Settings.EOFLimit, "the peer did not acknowledge the EOF; check that it runs, and that each end has the other's ID and address")
	o.checkExpired("the peer did not say how the transfer ended")
	if o.ticking() && o.inactivity.fires(o.m.now) {
		o.fault(InactivityDetected, "the peer acknowledged the EOF, and then fell silent")
	}
	if o.checkpointDue() && !o.over() {
		o.checkpoint = time.Time{}
		o.save()
	}
}

func (o *outgoing) next() pdu.Body {
	if !o.cancelling {
		body, err := o.nextContent()
		if err != nil {
			o.fault(FilestoreRejection, err.Error())
		}
		if body != nil {
			o.begun = true
			return body
		}
	}
	if !o.closingDue || o.suspended || o.over() {
		return nil
	}
	o.closingDue = false
	if o.ackTimer.at.IsZero() {
		o.indicate(Indication{Type: EOFSent})
	}
	switch settings := o.link.Settings; {
	case o.acknowledged():
		o.ackTimer.start(o.m.now, settings.EOFTimeout)
	case o.metadata.Closure && !o.cancelling:
		o.checkTimer.start(o.m.now, settings.CheckTimeout)
	default:
		o.conclude(NoError, "")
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
		return o.metadata, nil
	}
	if prompt := o.nextPrompt(); prompt != nil {
		return prompt, nil
	}
	if wanted, ok := o.again.Next(0); ok {
		return o.resend(wanted)
	}
	if o.eof != nil {
		return nil, nil
	}
	size, final, err := o.source.extent()
	if err == nil && o.sent.Length < size {
		return o.sendOn(size)
	}
	if err == nil && final {
		o.eof, o.sentAll, o.closingDue = &pdu.EOF{Checksum: o.sent.Value, Size: size}, true, true
		o.status.Size = signed(size)
		o.save()
	}
	return nil, err
}

func (o *outgoing) nextPrompt() *pdu.Prompt {
	prompt := o.prompt
	o.prompt = nil
	search := o.link.search
	if prompt != nil || search == nil || !o.acknowledged() || !o.hasDataLeft() || max(o.metadata.Size, o.sent.Length) < searchFrom {
		return prompt
	}
	if search.owner == nil {
		search.owner = o
	}
	if search.owner == o && search.ask(o.m.now, o.sent.Length) {
		return &pdu.Prompt{KeepAlive: true}
	}
	return nil
}

func (o *outgoing) sendOn(size uint64) (pdu.Body, error) {
	if err := o.readSegment(blockmap.Range{First: o.sent.Length, End: size}); err != nil {
		return nil, err
	}
	o.sent.Add(o.segment.Data)
	o.status.Progress = signed(o.sent.Length)
	o.changed()
	return &o.segment, nil
}

func (o *outgoing) resend(wanted blockmap.Range) (pdu.Body, error) {
	if err := o.readSegment(wanted); err != nil {
		return nil, err
	}
	length := len(o.segment.Data)
	o.again.Remove(blockmap.Range{First: wanted.First, End: wanted.First + uint64(length)})
	o.status.Resent += int64(length)
	o.m.totals.ResentOctets += int64(length)
	o.inactivity.restart(o.m.now) // a receiver has nothing to say while its NAK is being served
	return &o.segment, nil
}

// readSegment fills one PDU from the start of a range.
func (o *outgoing) readSegment(within blockmap.Range) (err error) {
	o.reaches(min(within.End, within.First+uint64(o.plan.MaxPDU)))
	o.segment = pdu.FileData{Offset: within.First, Described: len(o.plan.SegmentMetadata) > 0, Metadata: o.plan.SegmentMetadata}
	o.segment.Data, err = o.reader.read(o.source, within, segmentRoom(o.header, o.plan))
	return err
}

func segmentRoom(h pdu.Header, p plan) int {
	room := p.MaxPDU - h.Overhead() - h.OffsetOctets()
	if len(p.SegmentMetadata) > 0 {
		room -= 1 + len(p.SegmentMetadata)
	}
	return room
}

func (o *outgoing) release() {
	if o.source != nil {
		o.source.Close()
	}
	o.reader = readAhead{}
	if o.started && !o.jumpsQueue() {
		o.m.outgoing--
	}
	if search := o.link.search; search != nil && search.owner == o {
		o.link.search = newRateSearch(o.link.Settings)
	}
	if o.plan.ResponseClass != 0 {
		o.reportToOriginator()
	}
}

func (o *outgoing) stop() {
	o.save()
	if o.source != nil {
		o.source.Close()
	}
}
