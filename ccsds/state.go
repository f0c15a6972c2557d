package ccsds

import (
	"cmp"
	"math"
	"time"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
	"github.com/coherentcast/cfdp/internal/loop"
)

// checkpointEvery is the most progress that a crash loses.
const checkpointEvery = time.Second

// transactionState is what both ends of a transaction keep.
//
// A transaction first concludes, when its outcome is known, and then ends, when its last PDU has been exchanged.
type transactionState struct {
	env  *environment
	link *link
	job  *Job // that waits for the end, if any

	header    pdu.Header
	metadata  *pdu.Metadata // nil at a receiver until it arrives
	operation pdu.Operation // what the Metadata's reserved messages ask or answer
	status    Transaction

	suspended, cancelling bool
	closingDue            bool // the EOF or the Finished is to be sent, or sent again

	timers     timers
	checkpoint timer // stopped while the journal is up to date
}

func (s *transactionState) ended() bool { return !s.status.Ended.IsZero() }

func (s *transactionState) concluded() bool {
	return s.status.State != Active && s.status.State != Queued
}

// acknowledged reports whether the transaction is in class 2.
func (s *transactionState) acknowledged() bool { return !s.header.Unacknowledged }

func (s *transactionState) hasFile() bool {
	return s.metadata.Source != "" || s.metadata.Destination != ""
}

func (s *transactionState) canSuspend() bool {
	return s.status.Outgoing || s.acknowledged()
}

func (s *transactionState) timersRun() bool {
	return !s.ended() && !s.suspended && !s.link.frozen()
}

// fires reports whether one of the transaction's timers has expired. None does while they are paused.
func (s *transactionState) fires(t *timer) bool {
	return s.timersRun() && t.fires(s.env.now)
}

func (s *transactionState) deadline() time.Time {
	next := s.checkpoint.deadline(s.env.now)
	if s.timersRun() {
		next = loop.Earlier(next, s.timers.deadline(s.env.now))
	}
	return next
}

// scheduleCheckpoint has the journal brought up to date soon.
func (s *transactionState) scheduleCheckpoint() {
	if !s.checkpoint.running() {
		s.checkpoint.start(s.env.now, checkpointEvery)
	}
}

// setMetadata also fills in the names, the kind and the origin in the status.
func (s *transactionState) setMetadata(metadata *pdu.Metadata) {
	op, ok := pdu.ReadOperation(metadata.Messages)
	if !ok {
		s.env.warn("ignored the requests in transaction %v, since one is malformed", s.status.ID)
	}
	s.metadata, s.operation = metadata, op
	s.status.Source, s.status.Destination = metadata.Source, metadata.Destination
	switch {
	case op.Listed != nil || op.Answer != nil:
		s.status.Kind = Response
	case s.hasFile():
		s.status.Kind = File
	case op.PutResponse != nil:
		s.status.Kind = Response
	case op.Put != nil || op.List != nil || op.Query != nil || op.PutCancel:
		s.status.Kind = Request
	default:
		s.status.Kind = Message
	}
	if op.Origin != nil {
		s.status.Origin = new(idOf(*op.Origin))
	}
}

// widenFor turns the large-file flag on once an offset needs it, and no sooner, since some peers refuse it.
func (s *transactionState) widenFor(offset uint64) {
	s.header.Large = s.header.Large || offset > math.MaxUint32
}

func (s *transactionState) wireID() *pdu.TransactionID {
	h := s.header
	return &pdu.TransactionID{
		Source: pdu.Entity{ID: h.Source, Width: h.IDWidth}, Sequence: h.Sequence, SequenceWidth: h.SequenceWidth,
	}
}

func (s *transactionState) report() Transaction {
	status := s.status
	status.Frozen = !s.ended() && s.link.frozen()
	if s.suspended && !s.concluded() {
		status.State = Suspended
	}
	return status
}

func (s *transactionState) indicate(i Indication) {
	i.Transaction = s.report()
	s.env.indicate(i)
}

// faultLocation is for a cancellation that starts at this end. The standard gives two conditions none.
func (s *transactionState) faultLocation(condition Condition) pdu.Entity {
	if condition == NoError || condition == UnsupportedChecksum {
		return pdu.Entity{}
	}
	return pdu.Entity{ID: s.status.Local, Width: s.header.IDWidth}
}

// handler is the Metadata's override for a fault, or else the peer's setting, or else Cancel.
func (s *transactionState) handler(condition Condition) Handler {
	handler := s.link.settings.ReceiverHandlers[condition]
	if s.status.Outgoing {
		handler = s.link.settings.SenderHandlers[condition]
	}
	if s.metadata != nil {
		for _, override := range s.metadata.Overrides {
			if Condition(override.Condition) == condition && handlers.check(Handler(override.Handler)) == nil {
				handler = Handler(override.Handler)
			}
		}
	}
	if handler == Suspend && !s.canSuspend() && (condition == InactivityDetected || condition == CheckLimitReached) {
		return Ignore // which waits, as suspension would
	}
	if handler == Suspend && !s.canSuspend() || handler == Ignore && condition == FilestoreRejection {
		return Cancel // the transaction cannot continue
	}
	return cmp.Or(handler, Cancel)
}

// showFault puts the fault that suspends a transaction in its status, unless an earlier one has made it fail.
func (s *transactionState) showFault(condition Condition, reason string) {
	if !s.concluded() || s.status.State == Done {
		s.status.Condition, s.status.Reason = condition, reason
	}
}

// beginCancel overrides a suspension and the timers, and has the cancelling EOF or Finished sent.
func (s *transactionState) beginCancel() {
	s.cancelling, s.suspended, s.closingDue = true, false, true
	s.timers.stop()
}

// conclude sets the outcome, unless there is one already.
func (s *transactionState) conclude(condition Condition, reason string) {
	if s.concluded() {
		return
	}
	s.status.Condition, s.status.Reason = condition, reason
	switch {
	case condition == NoError && reason == "":
		s.status.State = Done
	case condition == CancelRequestReceived:
		s.status.State = Cancelled
	default:
		s.status.State = Failed
	}
}

func idOf(t pdu.TransactionID) ID {
	return ID{t.Source.ID, t.Sequence}
}

func classOf(h pdu.Header) int {
	if h.Unacknowledged {
		return 1
	}
	return 2
}

// signed converts a size from the wire, and stops at the largest int64.
func signed(n uint64) int64 {
	return int64(min(n, math.MaxInt64))
}
