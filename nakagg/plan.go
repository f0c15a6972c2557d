package nakagg

import (
	"cmp"
	"database/sql"
	"math"
	"slices"
	"strings"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
)

// planRepairs is how many repairs are read back at once. It bounds the sender's memory and a transaction's time.
const planRepairs = 256

// Key names one plan: a transfer, on one lane.
type Key struct {
	Transfer int64
	Lane     string
}

// Change is what was sent and what was asked for under one plan. What was sent is applied first.
type Change struct {
	Key
	SentWhole []blockmap.Range // stripes that leave the plan altogether
	Repaired  []blockmap.Range // stripes whose repair leaves the plan
	Runs      []blockmap.Range
	Wants     []wire.Want
	From      uint32 // the plan's repairs are read from this stripe on, and round again
	Load      bool   // read the runs even if none is added
}

// Plan is what is still wanted.
type Plan struct {
	Runs    []blockmap.Range // read only after a change that has Runs or Load; otherwise they cannot have grown
	Repairs []wire.Want
	More    bool // there may be more repairs than were read
}

const (
	// stripesPerUpsert spreads the cost of a call into SQLite over that many rows.
	stripesPerUpsert = 32

	upsertHead = `INSERT INTO wanted_stripe VALUES `
	upsertRow  = `(?1, ?2, ?, ?, ?, ?, ?, ?)`
	upsertTail = ` ON CONFLICT DO UPDATE SET need = max(need, excluded.need),
		blocks0 = blocks0 | excluded.blocks0, blocks1 = blocks1 | excluded.blocks1,
		blocks2 = blocks2 | excluded.blocks2, blocks3 = blocks3 | excluded.blocks3`
	upsertStripe = upsertHead + upsertRow + upsertTail

	deleteStripes = `DELETE FROM wanted_stripe WHERE transfer = ? AND lane = ? AND stripe >= ? AND stripe < ?`
	selectStripes = `SELECT stripe, need, blocks0, blocks1, blocks2, blocks3 FROM wanted_stripe
		WHERE transfer = ? AND lane = ? AND stripe >= ? AND stripe < ? ORDER BY stripe LIMIT ?`

	selectRuns = `SELECT first, beyond FROM wanted_run WHERE transfer = ? AND lane = ? ORDER BY first`
	insertRun  = `INSERT INTO wanted_run VALUES (?, ?, ?, ?)`
	// takeRuns removes the runs that touch a range. The subquery lets the primary key bound the search from below.
	takeRuns = `DELETE FROM wanted_run WHERE transfer = ?1 AND lane = ?2 AND beyond >= ?3 AND first <= ?4
		AND first >= (SELECT coalesce(max(first), 0) FROM wanted_run WHERE transfer = ?1 AND lane = ?2 AND first < ?3)
		RETURNING first, beyond`
)

var upsertStripes = upsertHead + strings.Repeat(upsertRow+", ", stripesPerUpsert-1) + upsertRow + upsertTail

// apply stores one change, and reads the plan back.
func (a *Aggregator) apply(c *Change) Plan {
	for _, sent := range c.SentWhole {
		a.forget(c.Key, sent)
	}
	for _, sent := range c.Repaired {
		a.exec(deleteStripes, c.Transfer, c.Lane, sent.First, sent.End)
	}
	for _, run := range c.Runs {
		a.rewriteRuns(c.Key, run, (*blockmap.Set).Add)
	}
	a.upsert(c.Key, mergeWants(c.Wants))

	var plan Plan
	if len(c.Runs) > 0 || c.Load {
		a.eachRun(func(run blockmap.Range) { plan.Runs = append(plan.Runs, run) }, selectRuns, c.Transfer, c.Lane)
	}
	a.readRepairs(&plan, c.Key, c.From, math.MaxUint32)
	a.readRepairs(&plan, c.Key, 0, c.From)
	plan.More = len(plan.Repairs) == planRepairs
	return plan
}

// forget takes stripes out of a plan altogether.
func (a *Aggregator) forget(key Key, stripes blockmap.Range) {
	a.rewriteRuns(key, stripes, (*blockmap.Set).Remove)
	a.exec(deleteStripes, key.Transfer, key.Lane, stripes.First, stripes.End)
}

func (a *Aggregator) eachRun(take func(blockmap.Range), query string, args ...any) {
	a.each(func(rows *sql.Rows) error {
		var run blockmap.Range
		err := rows.Scan(&run.First, &run.End)
		take(run)
		return err
	}, query, args...)
}

// rewriteRuns takes out the runs that touch a span, edits them with it, and puts the result back.
func (a *Aggregator) rewriteRuns(key Key, span blockmap.Range, edit func(*blockmap.Set, blockmap.Range)) {
	var touched blockmap.Set
	a.eachRun(touched.Add, takeRuns, key.Transfer, key.Lane, span.First, span.End)
	edit(&touched, span)
	for _, run := range touched.Ranges() {
		a.exec(insertRun, key.Transfer, key.Lane, run.First, run.End)
	}
}

// mergeWants leaves one want for each stripe, merged as the upsert merges them, so that many receivers cost one row.
func mergeWants(wants []wire.Want) []wire.Want {
	index := make(map[uint32]int)
	var merged []wire.Want
	for _, w := range wants {
		if i, seen := index[w.Stripe]; seen {
			merged[i] = merged[i].Merge(w)
		} else {
			index[w.Stripe] = len(merged)
			merged = append(merged, w)
		}
	}
	slices.SortFunc(merged, func(a, b wire.Want) int { return cmp.Compare(a.Stripe, b.Stripe) })
	return merged
}

func (a *Aggregator) upsert(key Key, wants []wire.Want) {
	var args []any
	for len(wants) > 0 {
		query, n := upsertStripe, 1
		if len(wants) >= stripesPerUpsert {
			query, n = upsertStripes, stripesPerUpsert
		}
		args = append(args[:0], key.Transfer, key.Lane)
		for _, w := range wants[:n] {
			b := w.Marked()
			args = append(args, int64(w.Stripe), int64(w.Need), int64(b[0]), int64(b[1]), int64(b[2]), int64(b[3]))
		}
		a.exec(query, args...)
		wants = wants[n:]
	}
}

func (a *Aggregator) readRepairs(plan *Plan, key Key, first, end uint32) {
	if first == end || len(plan.Repairs) == planRepairs {
		return
	}
	var stripe, need int64
	var words [4]int64
	a.each(func(rows *sql.Rows) error {
		err := rows.Scan(&stripe, &need, &words[0], &words[1], &words[2], &words[3])
		blocks := blockmap.Bitmap{uint64(words[0]), uint64(words[1]), uint64(words[2]), uint64(words[3])}
		plan.Repairs = append(plan.Repairs, wire.Unmarked(uint32(stripe), int(need), blocks))
		return err
	}, selectStripes, key.Transfer, key.Lane, first, end, planRepairs-len(plan.Repairs))
}
