package receiver

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// maxRuns is how many senders' lists are remembered, and maxGaps how many holes each may have.
	maxRuns = 256
	maxGaps = 1 << 14
	// Strangers must not fill the log. Reports beyond these wait for the list to come round again.
	reportBurst, reportsPerSecond = 8192, 100
	// recordGap is the least time between two records.
	recordGap = time.Second
)

// ErrUnheard is why a push is missed of which only the sender's list was heard.
var ErrUnheard = errors.New("it was never heard here: the link was down, or this listener was; have it sent again")

var errWithdrawn = errors.New("its sender was stopped, and sends it again")

// Bookkeeper is told what one-way senders have sent and this listener lacks. No method may block or call back.
type Bookkeeper interface {
	// Lacks reports whether a push that this process never took should have come here.
	// A nil ticket stands for those that are no longer listed.
	Lacks(*wire.Ticket) bool
	// MissedUnheard is called once for each push that is over and was never heard. Transfer.Missed marks the others.
	MissedUnheard(t *wire.Ticket, from netip.AddrPort)
	// MissedUnlisted counts those that the list no longer reaches back to.
	MissedUnlisted(count int, from netip.AddrPort)
	// SenderSilent says that a sender's list has stopped, or has come again after that.
	SenderSilent(from netip.AddrPort, silent bool, unheardFor time.Duration)
	// Record is given what a later process needs, so that it reports nothing twice.
	Record([]RunRecord)
}

// RunRecord has the places in one sender's list that are settled: received, reported, or not for this listener.
type RunRecord struct {
	Run     wire.RunID
	Settled []blockmap.Range
}

// ledger holds what one-way senders list against what has arrived.
type ledger struct {
	keeper  Bookkeeper   // nil keeps no ledger
	runs    []*ledgerRun // the last to be heard comes last
	senders senderWatch

	reports   float64 // that may be made now
	reportsAt time.Time
	changed   bool
	recordAt  time.Time
}

type ledgerRun struct {
	id      wire.RunID
	settled blockmap.Set
}

// KeepLedger has a listener report the one-way pushes that it misses. It goes on from an earlier process's record.
func (r *Receiver) KeepLedger(keeper Bookkeeper, earlier []RunRecord) {
	r.ledger = ledger{keeper: keeper, senders: senderWatch{keeper: keeper}}
	for _, record := range earlier {
		run := r.ledger.run(record.Run)
		for _, places := range record.Settled {
			run.settled.Add(places)
		}
	}
}

func (l *ledger) run(id wire.RunID) *ledgerRun {
	if last := len(l.runs) - 1; last >= 0 && l.runs[last].id == id {
		return l.runs[last]
	}
	run := &ledgerRun{id: id}
	if at := slices.IndexFunc(l.runs, func(r *ledgerRun) bool { return r.id == id }); at >= 0 {
		run = l.runs[at]
		l.runs = slices.Delete(l.runs, at, at+1)
	}
	l.runs = append(l.runs[max(len(l.runs)+1-maxRuns, 0):], run)
	return run
}

func (l *ledger) settle(run *ledgerRun, places blockmap.Range) {
	run.settled.Add(places)
	if ranges := run.settled.Ranges(); len(ranges) > maxGaps {
		run.settled.Add(blockmap.Range{First: ranges[0].End, End: ranges[1].First})
	}
	l.changed = true
}

// settleTicket is for a push that needs no report, or no other. It returns false if that was so already.
func (l *ledger) settleTicket(t *wire.Ticket) bool {
	if l.keeper == nil || t.Sending.Place == 0 {
		return true
	}
	run, place := l.run(t.Sending.Run), uint64(t.Sending.Place)
	if run.settled.Has(place) {
		return false
	}
	l.settle(run, blockmap.One(place))
	return true
}

// decline settles a push that is not meant for this listener. One with recipients may name it in another copy.
func (l *ledger) decline(t *wire.Ticket) {
	if l.keeper != nil && t.Sending.Place != 0 && len(t.To) == 0 && !l.keeper.Lacks(t) {
		l.settleTicket(t)
	}
}

func (l *ledger) mayReport(now time.Time) bool {
	l.reports = min(l.reports+now.Sub(l.reportsAt).Seconds()*reportsPerSecond, reportBurst)
	l.reportsAt = now
	if l.reports < 1 {
		return false
	}
	l.reports--
	return true
}

// misses settles a transfer that has ended, and reports whether it is to be reported. One that a stopping listener
// gives up is left to the next process, and a carousel's comes again.
func (l *ledger) misses(now time.Time, t *Transfer) bool {
	switch {
	case l.keeper == nil || !t.ticket.OneWay || t.ticket.Carousel:
		return false
	case t.err == nil || errors.Is(t.err, ErrSkipped):
		l.settleTicket(&t.ticket)
		return false
	}
	return t.local.listening && l.mayReport(now) && l.settleTicket(&t.ticket)
}

// takeSentList ends the transfers that a list says are over, and reports what it names and was never heard.
func (r *Receiver) takeSentList(now time.Time, from netip.AddrPort, m *wire.SentList) {
	l, local := &r.ledger, r.local
	if l.keeper == nil || !local.listening || m.Group != local.config.Group || local.traits.Trusts && !m.Trusted {
		return
	}
	l.senders.hearList(now, from, m)
	run := l.run(m.Run)
	for i, entry := range m.Entries {
		place := uint64(m.First) + uint64(i)
		if t := r.find(entry.Ticket); t != nil && t.ticket.Serial == entry.Serial {
			switch {
			case entry.Open || t.ticket.Sending.Run != m.Run:
			case entry.Withdrawn && t.needsSender():
				l.settleTicket(&t.ticket)
				t.suspend(errWithdrawn)
			default:
				noteClosed(now, t)
			}
			continue
		}
		if entry.Open || run.settled.Has(place) {
			continue
		}
		ticket := entry.AsTicket()
		lacked := !entry.Withdrawn && !r.receipts.remembers(entry.Serial) && l.keeper.Lacks(ticket)
		if lacked && !l.mayReport(now) {
			break
		}
		l.settle(run, blockmap.One(place))
		if lacked {
			l.keeper.MissedUnheard(ticket, from)
		}
	}
	l.countUnlisted(now, from, run, m.Oldest, r.transfers)
}

// countUnlisted reports the places below the oldest that are neither settled nor being received.
func (l *ledger) countUnlisted(now time.Time, from netip.AddrPort, run *ledgerRun, oldest uint32, open []*Transfer) {
	var unlisted blockmap.Set
	for gap := range run.settled.Gaps(blockmap.Range{First: 1, End: uint64(oldest)}) {
		unlisted.Add(gap)
	}
	for i := 0; i < len(open) && unlisted.Len() > 0; i++ {
		if s := open[i].ticket.Sending; s.Run == run.id {
			unlisted.Remove(blockmap.One(uint64(s.Place)))
		}
	}
	if unlisted.Len() == 0 || !l.mayReport(now) {
		return
	}
	for _, places := range unlisted.Ranges() {
		l.settle(run, places)
	}
	if l.keeper.Lacks(nil) {
		l.keeper.MissedUnlisted(int(min(unlisted.Len(), 1<<31-1)), from)
	}
}

// tick has a record made if one is due, or at once for a listener that has stopped. It returns when to call it again.
func (l *ledger) tick(now time.Time, stopped bool) time.Time {
	deadline := l.senders.tick(now)
	switch {
	case !l.changed:
		return deadline
	case now.Before(l.recordAt) && !stopped:
		return loop.Earlier(deadline, l.recordAt)
	}
	var records []RunRecord
	for _, run := range l.runs {
		records = append(records, RunRecord{run.id, slices.Clone(run.settled.Ranges())})
	}
	l.keeper.Record(records)
	l.changed, l.recordAt = false, now.Add(recordGap)
	return deadline
}
