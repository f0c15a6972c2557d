package ccsds

// The procedures that are the same at both ends of a transaction: faults, suspension, timeouts and the end.

import (
	"time"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

// transaction is an *outgoing or an *incoming.
type transaction interface {
	shared() *transactionState
	receive(pdu.Header, pdu.Body)
	advance()            // does what is due, except sending
	next() pdu.Body      // returns the PDU to send now, or nil
	deadline() time.Time // of the next advance
	cancel(condition Condition, reason string)
	resumed()       // is called after a suspension, or when the link is back
	release()       // closes its files, once it has ended
	stop()          // is called when the entity stops
	record() record // returns what the journal keeps of it
}

// declareFault runs a fault's handler, and reports whether to go on as if there had been none.
func declareFault(t transaction, condition Condition, reason string) (ignored bool) {
	s := t.shared()
	handler := s.handler(condition)
	if s.cancelling || handler == Abandon {
		s.conclude(condition, reason)
		s.indicate(Indication{Type: TransactionAbandoned, Fault: condition, Detail: reason})
		end(t)
		return false
	}
	// An ignored fault can recur with every PDU.
	if handler != Ignore || s.env.warnings.Allow(s.env.now, s.status.ID.String()+condition.String()) {
		s.indicate(Indication{Type: FaultDeclared, Fault: condition, Detail: reason})
	}
	switch handler {
	case Suspend:
		s.showFault(condition, reason)
		suspend(t)
	case Cancel:
		t.cancel(condition, reason)
	}
	return handler == Ignore
}

// runAckTimer has the EOF or the Finished sent again when its ACK is overdue. A negative limit is none.
func runAckTimer(t transaction, limit int, reason string) {
	s := t.shared()
	if s.closingDue || !s.fires(&s.timers.ack) {
		return
	}
	s.closingDue = true
	if limit >= 0 && s.timers.ack.expiries > limit {
		s.timers.ack.expiries = 0
		declareFault(t, AckLimitReached, reason)
	}
}

// runCheckTimer bounds the wait, in class 1, for what should follow an EOF.
func runCheckTimer(t transaction, reason string) {
	if s := t.shared(); s.fires(&s.timers.check) && s.timers.check.expiries >= s.link.settings.CheckLimit {
		s.timers.check.expiries = 0
		declareFault(t, CheckLimitReached, reason)
	}
}

func suspend(t transaction) {
	s := t.shared()
	if s.suspended || s.cancelling || !s.canSuspend() {
		return
	}
	s.suspended = true
	save(t)
	s.indicate(Indication{Type: TransactionSuspended})
}

func resume(t transaction) {
	s := t.shared()
	if !s.suspended {
		return
	}
	s.suspended = false
	s.showFault(NoError, "")
	s.timers.restart(s.env.now)
	t.resumed()
	save(t)
	s.indicate(Indication{Type: TransactionResumed})
}

// end closes a transaction that has concluded.
func end(t transaction) {
	s := t.shared()
	s.status.Ended, s.suspended = s.env.now, false
	if s.status.State == Done {
		s.showFault(NoError, "") // a fault may have suspended its closing exchange
	}
	t.release()
	s.env.hooks.transactionEnded(t)
	if s.job != nil {
		s.job.finish(s.status, s.status.err())
	}
}

// save writes an open transaction to the journal.
func save(t transaction) {
	if env := t.shared().env; !env.config.Transient {
		env.failOn(env.journal.save(t.record()))
	}
}
