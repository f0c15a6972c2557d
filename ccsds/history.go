package ccsds

import (
	"cmp"
	"fmt"
	"slices"
)

// maxHistory is how many ended transactions are kept.
const maxHistory = 10_000

// history is the transactions that have ended.
type history struct {
	byID  map[ID]*Transaction
	order []*Transaction // oldest first; an ID that was used again stands twice
}

func (m *machine) remember(t Transaction) {
	h := &m.history
	h.byID[t.ID], h.order = &t, append(h.order, &t)
	if len(h.order) <= maxHistory {
		return
	}
	oldest := h.order[0]
	h.order = h.order[1:]
	if h.byID[oldest.ID] == oldest {
		delete(h.byID, oldest.ID)
		m.check(m.journal.forget(*oldest))
	}
}

func (m *machine) find(id ID) (Transaction, error) {
	if t, ok := m.open[id]; ok {
		return t.shared().report(), nil
	}
	if t, ok := m.history.byID[id]; ok {
		return *t, nil
	}
	return Transaction{}, fmt.Errorf("%w: %v", ErrUnknown, id)
}

// list returns the open transactions, oldest first, and then the latest that have ended, newest first.
func (m *machine) list(ended int) []Transaction {
	all := make([]Transaction, 0, len(m.open))
	for _, t := range m.open {
		all = append(all, t.shared().report())
	}
	slices.SortFunc(all, func(a, b Transaction) int {
		return cmp.Or(a.Started.Compare(b.Started), cmp.Compare(a.ID.Source, b.ID.Source), cmp.Compare(a.ID.Sequence, b.ID.Sequence))
	})
	for _, t := range slices.Backward(m.history.order) {
		if len(all)-len(m.open) >= ended {
			break
		}
		if _, again := m.open[t.ID]; !again && m.history.byID[t.ID] == t {
			all = append(all, *t)
		}
	}
	return all
}
