// Package nakagg merges receivers' PARREQs into one repair plan, and keeps it and their receipts in SQLite.
//
// It is a part of package server, which is what programs use.
package nakagg

import (
	"database/sql"
	"fmt"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/internal/wire"
)

// Transfer is the record of one ticket.
type Transfer struct {
	ID      int64
	Ticket  wire.Ticket
	Created time.Time
	Job     int64 // in the queue, or 0
}

// Window is what happened since the last merge. It is stored in one transaction.
type Window struct {
	Closed    []Key // plans to drop
	Transfers []Transfer
	Changes   []Change
	Receipts  []Receipt
	// Unconfirmed stands for receivers that sent no receipt. It never replaces one.
	Unconfirmed []Receipt
}

// Empty reports whether the window holds nothing.
func (w *Window) Empty() bool {
	return len(w.Closed)+len(w.Transfers)+len(w.Changes)+len(w.Receipts)+len(w.Unconfirmed) == 0
}

// Aggregator merges windows into a database. It is not safe for concurrent use.
type Aggregator struct {
	db         *sql.DB
	statements map[string]*sql.Stmt
	tx         *sql.Tx
	err        error // the first failure in tx; later statements are skipped
}

// New returns an aggregator on a database that has the schema.
func New(db *sql.DB) (*Aggregator, error) {
	a := &Aggregator{db: db, statements: map[string]*sql.Stmt{}}
	for _, query := range []string{
		insertTransfer, insertReceipt, insertUnconfirmed, upsertStripe, upsertStripes, deleteStripes, selectStripes,
		selectRuns, takeRuns, insertRun,
	} {
		statement, err := db.Prepare(query)
		if err != nil {
			return nil, fmt.Errorf("preparing the aggregator: %w", err)
		}
		a.statements[query] = statement
	}
	return a, nil
}

const insertTransfer = `INSERT INTO transfer (id, ticket, name, size, block_size, stripe_blocks, created, used, job)
	VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?7, ?8) ON CONFLICT DO UPDATE SET used = excluded.used`

// Merge stores a window, and returns the plan that then stands for each of its changes.
// After an error nothing is stored, and the same window can be tried again.
func (a *Aggregator) Merge(w *Window) ([]Plan, error) {
	plans := make([]Plan, len(w.Changes))
	err := store.InTransaction(a.db, func(tx *sql.Tx) error {
		a.tx, a.err = tx, nil
		for _, key := range w.Closed {
			a.forget(key, blockmap.Range{End: wire.NoStripe})
		}
		for _, t := range w.Transfers {
			layout := t.Ticket.Layout
			a.exec(insertTransfer, t.ID, t.Ticket.Number, t.Ticket.Name, layout.Size, layout.BlockSize,
				layout.StripeBlocks, t.Created.UnixMilli(), t.Job)
		}
		for i := range w.Changes {
			plans[i] = a.apply(&w.Changes[i])
		}
		for _, r := range w.Unconfirmed {
			a.storeReceipt(insertUnconfirmed, r)
		}
		for _, r := range w.Receipts {
			a.storeReceipt(insertReceipt, r)
		}
		return a.err
	})
	if err != nil {
		return nil, fmt.Errorf("merging requests: %w", err)
	}
	return plans, nil
}

func (a *Aggregator) exec(query string, args ...any) {
	if a.err == nil {
		_, a.err = a.tx.Stmt(a.statements[query]).Exec(args...)
	}
}

// each calls scan for every row of a query.
func (a *Aggregator) each(scan func(*sql.Rows) error, query string, args ...any) {
	if a.err == nil {
		rows, err := a.tx.Stmt(a.statements[query]).Query(args...)
		a.err = store.EachRow(rows, err, scan)
	}
}
