package ccsds

import (
	"cmp"
	"math"
	"time"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

// checkpointEvery is the most progress that a crash loses.
const checkpointEvery = time.Second

// transaction is an *outgoing or an *incoming.
type transaction interface {
	shared() *course
	receive(pdu.Header, pdu.Body)
	advance()            // does what is due, but for sending
	next() pdu.Body      // to send now, or nil
	deadline() time.Time // of the next advance, or zero
	cancel(Condition, string)
	resumed()
	release() // its files, once it has ended
	stop()    // the entity is stopping
	record() record
}

// timer is stopped while at is zero.
type timer struct {
	at      time.Time
	period  time.Duration
	expired int // times in a row
}

func (t *timer) start(now time.Time, period time.Duration) {
	t.at, t.period = now.Add(period), period
}

func (t *timer) restart(now time.Time) {
	t.expired = 0
	if !t.at.IsZero() {
		t.start(now, t.period)
	}
}

// fires counts an expiry, and starts the next period.
func (t *timer) fires(now time.Time) bool {
	if t.at.IsZero() || now.Before(t.at) {
		return false
	}
	t.expired++
	t.start(now, t.period)
	return true
}

// course is the part of a transaction that is alike at both ends: its state, timers, faults and ending.
type course struct {
	m    *machine
	self transaction
	link *link
	job  *Job // that waits for the end, if any

	header    pdu.Header
	metadata  *pdu.Metadata
	operation pdu.Operation
	status    Transaction

	suspended, cancelling bool
	closingDue            bool // the EOF or the Finished is to be sent, or sent again

	ackTimer, inactivity, checkTimer, nakTimer, keepAliveTimer timer
	checkpoint                                                 time.Time // zero while the journal is up to date
}

func (c *course) shared() *course { return c }

func (c *course) over() bool { return !c.status.Ended.IsZero() }

func (c *course) acknowledged() bool { return !c.header.Unacknowledged }

func (c *course) hasFile() bool {
	return c.metadata.Source != "" || c.metadata.Destination != ""
}

func (c *course) timers() [5]*timer {
	return [...]*timer{&c.ackTimer, &c.inactivity, &c.checkTimer, &c.nakTimer, &c.keepAliveTimer}
}

func (c *course) ticking() bool {
	return !c.over() && !c.suspended && !c.link.frozen()
}

func (c *course) restartTimers() {
	for _, t := range c.timers() {
		t.restart(c.m.now)
	}
}

func (c *course) stopTimers() {
	for _, t := range c.timers() {
		*t = timer{}
	}
}

func (c *course) deadline() time.Time {
	next := c.checkpoint
	if c.ticking() {
		for _, t := range c.timers() {
			next = earlier(next, t.at)
		}
	}
	return next
}

// changed has the journal brought up to date soon.
func (c *course) changed() {
	if c.checkpoint.IsZero() {
		c.checkpoint = c.m.now.Add(checkpointEvery)
	}
}

func (c *course) checkpointDue() bool {
	return !c.checkpoint.IsZero() && !c.m.now.Before(c.checkpoint)
}

func (c *course) describe(metadata *pdu.Metadata) {
	var ok bool
	c.metadata = metadata
	c.operation, ok = pdu.ReadOperation(metadata.Messages)
	if !ok {
		c.m.warn("ignored the requests in transaction %v, since one is malformed", c.status.ID)
	}
	o, s := c.operation, &c.status
	s.Source, s.Destination = metadata.Source, metadata.Destination
	switch {
	case o.Listed != nil || o.Answer != nil:
		s.Kind = Response
	case c.hasFile():
		s.Kind = File
	case o.PutResponse != nil:
		s.Kind = Response
	case o.Put != nil || o.List != nil || o.Query != nil || o.PutCancel:
		s.Kind = Request
	default:
		s.Kind = Message
	}
	if o.Origin != nil {
		s.Origin = new(idOf(*o.Origin))
	}
}

func idOf(t pdu.TransactionID) ID {
	return ID{t.Source.ID, t.Sequence}
}

func signed(n uint64) int64 {
	return int64(min(n, math.MaxInt64))
}

// reaches turns the large-file flag on once an offset needs it, and no sooner, since some peers refuse it.
func (c *course) reaches(offset uint64) {
	c.header.Large = c.header.Large || offset > math.MaxUint32
}

func (c *course) report() Transaction {
	status := c.status
	status.Frozen = !c.over() && c.link.frozen()
	if c.suspended && (status.State == Active || status.State == Queued) {
		status.State = Suspended
	}
	return status
}

func (c *course) indicate(i Indication) {
	i.Transaction = c.report()
	c.m.tell(i)
}

// here is the fault location of a cancellation that starts at this end.
func (c *course) here(condition Condition) pdu.Entity {
	if condition == NoError || condition == UnsupportedChecksum {
		return pdu.Entity{}
	}
	return pdu.Entity{ID: c.status.Local, Octets: c.header.IDOctets}
}

func (c *course) handler(condition Condition) Handler {
	handler := c.link.Settings.ReceiverHandlers[condition]
	if c.status.Outgoing {
		handler = c.link.Settings.SenderHandlers[condition]
	}
	if c.metadata != nil {
		for _, override := range c.metadata.Overrides {
			if Condition(override.Condition) == condition && handlers.check(Handler(override.Handler)) == nil {
				handler = Handler(override.Handler)
			}
		}
	}
	if handler == Suspend && !c.canSuspend() && (condition == InactivityDetected || condition == CheckLimitReached) {
		return Ignore // which waits, as suspension would
	}
	if handler == Suspend && !c.canSuspend() || handler == Ignore && condition == FilestoreRejection {
		return Cancel // there is no way on
	}
	return cmp.Or(handler, Cancel)
}

// fault declares a fault, and reports whether to go on as if there had been none.
func (c *course) fault(condition Condition, reason string) (ignored bool) {
	handler := c.handler(condition)
	if c.cancelling || handler == Abandon {
		c.conclude(condition, reason)
		c.indicate(Indication{Type: TransactionAbandoned, Fault: condition, Detail: reason})
		c.end()
		return false
	}
	if handler != Ignore || c.m.warnings.Allow(c.m.now, c.status.ID.String()+condition.String()) {
		c.indicate(Indication{Type: FaultDeclared, Fault: condition, Detail: reason})
	}
	switch handler {
	case Suspend:
		if !c.concluded() || c.status.State == Done {
			c.status.Condition, c.status.Reason = condition, reason
		}
		c.suspend()
	case Cancel:
		c.self.cancel(condition, reason)
	}
	return handler == Ignore
}

// repeatClosing has the EOF or the Finished sent again when its ACK is overdue.
func (c *course) repeatClosing(limit int, reason string) {
	if !c.ticking() || c.closingDue || !c.ackTimer.fires(c.m.now) {
		return
	}
	c.closingDue = true
	if limit >= 0 && c.ackTimer.expired > limit {
		c.ackTimer.expired = 0
		c.fault(AckLimitReached, reason)
	}
}

// checkExpired runs the class 1 timer that waits for what should follow an EOF.
func (c *course) checkExpired(reason string) {
	if c.ticking() && c.checkTimer.fires(c.m.now) && c.checkTimer.expired >= c.link.Settings.CheckLimit {
		c.checkTimer.expired = 0
		c.fault(CheckLimitReached, reason)
	}
}

func (c *course) canSuspend() bool {
	return c.status.Outgoing || c.acknowledged()
}

func (c *course) suspend() {
	if c.suspended || c.cancelling || !c.canSuspend() {
		return
	}
	c.suspended = true
	c.save()
	c.indicate(Indication{Type: TransactionSuspended})
}

func (c *course) resume() {
	if !c.suspended {
		return
	}
	c.suspended = false
	if !c.concluded() || c.status.State == Done {
		c.status.Condition, c.status.Reason = NoError, ""
	}
	c.restartTimers()
	c.self.resumed()
	c.save()
	c.indicate(Indication{Type: TransactionResumed})
}

// beginCancel sets aside all that a cancellation overrides.
func (c *course) beginCancel() {
	c.cancelling, c.suspended, c.closingDue = true, false, true
	c.stopTimers()
}

func (c *course) concluded() bool {
	return c.status.State != Active && c.status.State != Queued
}

// conclude settles the outcome. The first one stands.
func (c *course) conclude(condition Condition, reason string) {
	if c.concluded() {
		return
	}
	c.status.Condition, c.status.Reason = condition, reason
	switch {
	case condition == NoError && reason == "":
		c.status.State = Done
	case condition == CancelRequestReceived:
		c.status.State = Cancelled
	default:
		c.status.State = Failed
	}
}

// end closes a transaction that has concluded.
func (c *course) end() {
	m := c.m
	c.status.Ended, c.suspended = m.now, false
	if c.status.State == Done {
		c.status.Condition, c.status.Reason = NoError, "" // of a fault that suspended it
	}
	c.self.release()
	delete(m.open, c.status.ID)
	m.check(m.journal.save(record{Status: c.status}))
	m.remember(c.status)
	switch c.status.State {
	case Done:
		m.totals.Done++
	case Cancelled:
		m.totals.Cancelled++
	default:
		m.totals.Failed++
	}
	if c.job != nil {
		c.job.settle(c.status, c.status.err())
	}
}

func (c *course) save() {
	if !c.m.config.Transient {
		c.m.check(c.m.journal.save(c.self.record()))
	}
}
