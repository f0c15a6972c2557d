package ccsds

import (
	"cmp"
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
	// ResponseClass is that of the proxy put response which is owed at the end, or 0 if none is.
	ResponseClass int `json:"response_class,omitempty"`
}

// outgoing is the sending end of a transaction. This file has how it is set up and how it takes PDUs, and sending.go
// which PDU it sends next.
type outgoing struct {
	state      transactionState
	plan       plan
	takesPlace bool // one of MaxOutgoing

	source  source // for a file, nil while it is queued
	reader  readAhead
	segment pdu.FileData // reused for each PDU
	sent    pdu.Checksum // of the first pass so far
	resends blockmap.Set // bytes that NAKs have asked for

	metadataDue bool
	begun       bool // the peer may have heard of it
	sentAll     bool // an EOF without error was made, even if a cancelling one has replaced it
	prompt      *pdu.Prompt
	eof         *pdu.EOF
	outcome     *pdu.Outcome // from the receiver's Finished
}

// newOutgoing returns a transaction with no file and no number yet, as the peer's settings would have it.
// Class 0 stands for the class in those settings.
func newOutgoing(env *environment, local uint64, l *link, class int) *outgoing {
	settings := l.settings
	header := pdu.Header{
		Unacknowledged: cmp.Or(class, settings.Class) == 1, CRC: settings.CRC, Source: local, Destination: l.id,
		IDWidth: pdu.Width(max(local, l.id), settings.IDOctets), SequenceWidth: settings.SequenceOctets,
	}
	metadata := &pdu.Metadata{Closure: settings.Closure, ChecksumType: uint8(settings.Checksum)}
	return &outgoing{
		state:  transactionState{env: env, link: l, header: header, metadata: metadata},
		plan:   plan{MaxPDU: settings.MaxPDU, Delay: settings.Delay},
		source: inMemory(nil), metadataDue: true,
	}
}

func (o *outgoing) shared() *transactionState { return &o.state }

func (o *outgoing) attachFile(file *fileVersion) {
	o.plan.File, o.source, o.state.metadata.Size = file, nil, uint64(file.Size)
}

func (o *outgoing) attachContent(name, destination string, content []byte) {
	metadata := o.state.metadata
	o.source, metadata.Size = inMemory(content), uint64(len(content))
	metadata.Source, metadata.Destination = name, cmp.Or(destination, name)
}

// fitHeader sets the flags that follow from the class and the size, and checks that the PDUs can be encoded.
func (o *outgoing) fitHeader() error {
	s, metadata := &o.state, o.state.metadata
	metadata.Closure = metadata.Closure && !s.acknowledged()
	s.widenFor(metadata.Size)
	longest := max(len(metadata.Source), len(metadata.Destination), len(metadata.FlowLabel))
	for _, message := range metadata.Messages {
		longest = max(longest, len(message))
	}
	widest := s.header
	widest.Large = true
	switch length := len(pdu.Append(nil, s.header, metadata)); {
	case longest > pdu.MaxValue:
		return fmt.Errorf("a name, label or message takes %d bytes, and CFDP allows %d; shorten it",
			longest, pdu.MaxValue)
	case length > o.plan.MaxPDU:
		return fmt.Errorf("the names and options need a PDU of %d bytes, and the limit is %d; "+
			"shorten them, or raise it", length, o.plan.MaxPDU)
	case len(o.plan.SegmentMetadata) > pdu.MaxSegmentMetadata || segmentRoom(widest, o.plan) < 1:
		return fmt.Errorf("segment metadata takes at most %d bytes, and must leave room for data",
			pdu.MaxSegmentMetadata)
	}
	return nil
}

// number gives the transaction its ID and its first status.
func (o *outgoing) number(sequence uint64) {
	s := &o.state
	s.header.Sequence, o.sent.Type = sequence, s.metadata.ChecksumType
	s.status = Transaction{
		ID: ID{s.header.Source, sequence}, Local: s.header.Source, Peer: s.link.id, PeerName: s.link.label,
		Outgoing: true, Class: classOf(s.header), Size: signed(s.metadata.Size), State: Queued, Started: s.env.now,
	}
	if _, ok := o.source.(*streamSource); ok {
		s.status.Size = -1
	}
	if o.plan.File != nil {
		s.status.Path = o.plan.File.path()
	}
	s.setMetadata(s.metadata)
}

// urgent transactions are not queued, or a request that resumes or cancels could wait for the one that it is about.
func (o *outgoing) urgent() bool {
	op := &o.state.operation
	return op.Query != nil || op.Answer != nil || op.PutCancel || op.PutResponse != nil
}

func (o *outgoing) isProxyPut() bool { return o.plan.ResponseClass != 0 }

func (o *outgoing) receive(h pdu.Header, body pdu.Body) {
	s := &o.state
	s.timers.inactivity.restart(s.env.now)
	if finished, ok := body.(*pdu.Finished); ok {
		s.link.acknowledge(h, body, pdu.StatusTerminated)
		o.receiveFinished(finished.Outcome)
		return
	}
	if !s.acknowledged() {
		return
	}
	switch body := body.(type) {
	case *pdu.ACK:
		o.receiveACK(Condition(body.Condition))
	case *pdu.NAK:
		o.receiveNAK(body.Ranges)
	case *pdu.KeepAlive:
		o.receiveKeepAlive(body.Progress)
	}
}

func (o *outgoing) receiveACK(condition Condition) {
	switch s := &o.state; {
	case o.eof == nil || Condition(o.eof.Condition) != condition:
	case s.cancelling:
		o.close()
	default:
		s.timers.ack.stop()
		s.closingDue = false
		// By default the peer repeats its Finished after just as long, and that one must not lose the race.
		s.timers.inactivity.start(s.env.now, s.link.settings.Inactivity*11/10)
	}
}

func (o *outgoing) receiveNAK(ranges []blockmap.Range) {
	before := o.resends.Len()
	for _, r := range ranges {
		o.metadataDue = o.metadataDue || r == blockmap.Range{}
		r.End = min(r.End, o.sent.Length)
		if len(o.resends.Ranges()) < maxRanges {
			o.resends.Add(r)
		}
	}
	if search := o.state.link.search; search != nil {
		search.lost += float64(o.resends.Len() - before)
	}
}

func (o *outgoing) receiveKeepAlive(progress uint64) {
	s := &o.state
	if progress > o.sent.Length {
		return
	}
	if search := s.link.search; search != nil && search.prompter == o {
		search.answer(s.env.now, progress)
	}
	limit, lag := s.link.settings.KeepAliveLimit, signed(o.sent.Length-progress)
	if limit > 0 && lag > limit && !s.cancelling {
		reason := fmt.Sprintf("the receiver is %d bytes behind, and the limit is %d", lag, limit)
		declareFault(o, KeepAliveLimitReached, reason)
	}
}

func (o *outgoing) receiveFinished(outcome pdu.Outcome) {
	s := &o.state
	o.outcome, s.status.Filestore = &outcome, responsesTo(s.metadata.Requests, outcome.Responses)
	switch condition := Condition(outcome.Condition); {
	case condition != NoError:
		s.conclude(condition, "the receiver ended it")
	case s.hasFile() && (!o.sentAll || !keptWhole(outcome)):
		s.conclude(NoError, "the receiver reported no fault, but it has not kept the whole file")
	default:
		s.status.State = Active // a cancellation that came too late does not undo a delivery
		s.status.Delivered = true
		s.conclude(NoError, "")
	}
	o.close()
}

func keptWhole(outcome pdu.Outcome) bool {
	return !outcome.Incomplete && (outcome.FileStatus == pdu.FileRetained || outcome.FileStatus == pdu.FileUnreported)
}

func (o *outgoing) close() {
	end(o)
	o.state.indicate(Indication{Type: TransactionFinished})
}

func (o *outgoing) cancel(condition Condition, reason string) {
	s := &o.state
	if s.cancelling {
		return
	}
	s.conclude(condition, reason)
	if !o.begun {
		o.close()
		return
	}
	s.beginCancel()
	o.eof = &pdu.EOF{
		Condition: uint8(condition), Checksum: o.sent.Value, Size: o.sent.Length, Location: s.faultLocation(condition),
	}
	save(o)
}

func (o *outgoing) resumed() {}

func (o *outgoing) advance() {
	s := &o.state
	runAckTimer(o, s.link.settings.EOFLimit,
		"the peer did not acknowledge the EOF; check that it runs, and that each end has the other's ID and address")
	runCheckTimer(o, "the peer did not say how the transfer ended")
	if s.fires(&s.timers.inactivity) {
		declareFault(o, InactivityDetected, "the peer acknowledged the EOF, and then fell silent")
	}
	if s.checkpoint.due(s.env.now) && !s.ended() {
		s.checkpoint.stop()
		save(o)
	}
}

func (o *outgoing) deadline() time.Time { return o.state.deadline() }

func (o *outgoing) release() {
	if o.source != nil {
		o.source.Close()
	}
	o.reader = readAhead{}
	if l := o.state.link; l.search != nil && l.search.prompter == o {
		l.search = newRateSearch(l.settings)
	}
}

func (o *outgoing) stop() {
	save(o)
	if o.source != nil {
		o.source.Close()
	}
}
