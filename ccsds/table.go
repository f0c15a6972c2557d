package ccsds

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

const (
	// maxOpen bounds the transactions that are under way or queued.
	maxOpen = 10_000
	// maxHistory is how many ended transactions are kept.
	maxHistory = 10_000
)

// transactionTable numbers, queues and finds transactions, and remembers those that have ended.
type transactionTable struct {
	env *environment

	open      map[ID]transaction
	parked    map[ID]bool // open in the state file, and left there for an entity that is not transient
	queue     []*outgoing // waiting for one of MaxOutgoing places
	outgoing  int         // how many of those places are taken
	incoming  int
	sequences map[uint64]uint64 // the next of each local entity
	history   history
}

// history is the transactions that have ended.
type history struct {
	byID  map[ID]*Transaction
	order []*Transaction // oldest first; an ID that was used again appears twice
}

func newTransactionTable(env *environment) *transactionTable {
	return &transactionTable{
		env: env, open: map[ID]transaction{}, parked: map[ID]bool{}, sequences: map[uint64]uint64{},
		history: history{byID: map[ID]*Transaction{}},
	}
}

func (tt *transactionTable) openIncoming(l *link, h pdu.Header) *incoming {
	in := newIncoming(tt.env, l, h)
	tt.open[in.state.status.ID], l.transactions = in, append(l.transactions, in)
	tt.incoming++
	return in
}

// submit numbers a new outgoing transaction, stores it and queues it.
func (tt *transactionTable) submit(o *outgoing) error {
	env, s := tt.env, &o.state
	if !s.link.address.IsValid() {
		return fmt.Errorf("peer %s has no address, and has not been heard from; give it one", s.link.label)
	}
	if len(tt.open) >= maxOpen {
		return fmt.Errorf("%d transactions are open already; wait for some to end", len(tt.open))
	}
	if err := o.fitHeader(); err != nil {
		return invalid(err)
	}
	sequence, err := tt.nextSequence(s.header)
	if err != nil {
		return err
	}
	o.number(sequence)
	tt.enqueue(o)
	save(o)
	// This commit waits for the disk, which makes the one before it durable too.
	env.failOn(env.journal.saveSequence(s.header.Source, tt.sequences[s.header.Source]))
	s.indicate(Indication{Type: TransactionStarted})
	return env.failure
}

// submitOrWarn is for a transaction that no caller waits for.
func (tt *transactionTable) submitOrWarn(o *outgoing) {
	if err := tt.submit(o); err != nil {
		tt.env.warn("could not respond to entity %d: %v", o.state.link.id, err)
	}
}

func (tt *transactionTable) nextSequence(h pdu.Header) (uint64, error) {
	next, stored := tt.sequences[h.Source]
	if !stored {
		// Peers remember numbers for minutes, so a new state file must not start where the last one did.
		next = uint64(tt.env.now.UnixMilli() / 10 % 10_000_000)
	}
	for range len(tt.open) + len(tt.parked) + 1 {
		sequence := next & (math.MaxUint64 >> (64 - 8*h.SequenceWidth))
		next++
		if id := (ID{h.Source, sequence}); tt.open[id] == nil && !tt.parked[id] {
			tt.sequences[h.Source] = next
			return sequence, nil
		}
	}
	return 0, fmt.Errorf("every sequence number of %d bytes is in use; wait, or make them wider", h.SequenceWidth)
}

// checkDestination refuses a second put to a name at one peer while the first is under way.
func (tt *transactionTable) checkDestination(o *outgoing) error {
	if tt.env.config.SameDestination || !o.state.hasFile() {
		return nil
	}
	name := o.state.metadata.Destination
	for id, t := range tt.open {
		s := t.shared()
		if s.status.Outgoing && s.link == o.state.link && !s.cancelling && s.status.Destination == name {
			return fmt.Errorf("transaction %v is already sending to %q; wait for it, or cancel it", id, name)
		}
	}
	return nil
}

func (tt *transactionTable) enqueue(o *outgoing) {
	tt.open[o.state.status.ID] = o
	if o.urgent() {
		tt.queue = append([]*outgoing{o}, tt.queue...)
	} else {
		tt.queue = append(tt.queue, o)
	}
}

// startQueued starts what there is room for, and reports whether there was any.
func (tt *transactionTable) startQueued() (started bool) {
	for ; len(tt.queue) > 0; tt.queue = tt.queue[1:] {
		o := tt.queue[0]
		if o.state.ended() {
			continue
		}
		if !o.urgent() {
			if tt.outgoing >= tt.env.config.MaxOutgoing {
				break
			}
			o.takesPlace = true
			tt.outgoing++
		}
		s := &o.state
		s.link.transactions, started = append(s.link.transactions, o), true
		if s.status.State == Queued {
			s.status.State = Active
		}
	}
	return started
}

// retire moves a transaction that has ended to the history.
func (tt *transactionTable) retire(t transaction) {
	switch t := t.(type) {
	case *incoming:
		tt.incoming--
	case *outgoing:
		if t.takesPlace {
			tt.outgoing--
		}
	}
	env, status := tt.env, t.shared().status
	delete(tt.open, status.ID)
	env.failOn(env.journal.save(record{Status: status}))
	tt.remember(status)
	switch status.State {
	case Done:
		env.totals.Done++
	case Cancelled:
		env.totals.Cancelled++
	default:
		env.totals.Failed++
	}
}

func (tt *transactionTable) remember(t Transaction) {
	h := &tt.history
	h.byID[t.ID], h.order = &t, append(h.order, &t)
	if len(h.order) <= maxHistory {
		return
	}
	oldest := h.order[0]
	h.order = h.order[1:]
	if h.byID[oldest.ID] == oldest {
		delete(h.byID, oldest.ID)
		tt.env.failOn(tt.env.journal.forget(*oldest))
	}
}

func (tt *transactionTable) find(id ID) (Transaction, error) {
	if t, ok := tt.open[id]; ok {
		return t.shared().report(), nil
	}
	if t, ok := tt.history.byID[id]; ok {
		return *t, nil
	}
	return Transaction{}, fmt.Errorf("%w: %v", ErrUnknown, id)
}

func (tt *transactionTable) findOpen(id ID) (transaction, error) {
	if t, ok := tt.open[id]; ok {
		return t, nil
	}
	ended, err := tt.find(id)
	if err != nil {
		return nil, err
	}
	return nil, fmt.Errorf("transaction %v has ended: it is %s", id, ended.State)
}

// list returns the open transactions, oldest first, and then the latest that have ended, newest first.
func (tt *transactionTable) list(ended int) []Transaction {
	all := make([]Transaction, 0, len(tt.open))
	for _, t := range tt.open {
		all = append(all, t.shared().report())
	}
	slices.SortFunc(all, func(a, b Transaction) int {
		return cmp.Or(a.Started.Compare(b.Started),
			cmp.Compare(a.ID.Source, b.ID.Source), cmp.Compare(a.ID.Sequence, b.ID.Sequence))
	})
	for _, t := range slices.Backward(tt.history.order) {
		if len(all)-len(tt.open) >= ended {
			break
		}
		if _, reopened := tt.open[t.ID]; !reopened && tt.history.byID[t.ID] == t {
			all = append(all, *t)
		}
	}
	return all
}

// totals adds the present numbers to the counters.
func (tt *transactionTable) totals() Totals {
	totals := tt.env.totals
	for _, t := range tt.open {
		if t.shared().status.State == Queued {
			totals.Queued++
		} else {
			totals.Open++
		}
	}
	return totals
}
