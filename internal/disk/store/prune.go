package store

import (
	"context"
	"database/sql"
	"time"
)

const (
	defaultRetain = 90 * 24 * time.Hour
	maxReceipts   = 1_000_000
	maxEndedJobs  = 10_000

	// PruneEvery is how often a process must Touch what it has open.
	PruneEvery = 10 * time.Minute
	// abandonedAfter is how long an untouched transfer keeps its plan.
	abandonedAfter = 6 * PruneEvery
)

// SetRetention records how long history is kept, so that no other process prunes it sooner.
func SetRetention(db *sql.DB, retain time.Duration) error {
	_, err := db.Exec(`REPLACE INTO setting VALUES (1, ?)`, retain.Milliseconds())
	return err
}

// Touch marks transfers as open in this process.
func Touch(db *sql.DB, now time.Time, transfers []int64) error {
	return InTransaction(db, func(tx *sql.Tx) error {
		for _, id := range transfers {
			if _, err := tx.Exec(`UPDATE transfer SET used = ? WHERE id = ?`, now.UnixMilli(), id); err != nil {
				return err
			}
		}
		return nil
	})
}

// Prune deletes history that is too old or past the row limits, and plans that no process has open.
// Whatever belongs to a job in the queue stays.
func Prune(ctx context.Context, db *sql.DB, now time.Time) error {
	var oldest, receiptLimit, jobLimit int64
	if err := db.QueryRow(`SELECT ?1 - coalesce((SELECT retain FROM setting), ?2),
		coalesce((SELECT at FROM receipt ORDER BY at DESC LIMIT 1 OFFSET ?3), 0),
		coalesce((SELECT ended FROM job ORDER BY ended DESC LIMIT 1 OFFSET ?4), 0)`,
		now.UnixMilli(), defaultRetain.Milliseconds(), maxReceipts, maxEndedJobs).
		Scan(&oldest, &receiptLimit, &jobLimit); err != nil {
		return err
	}
	const (
		queued = `SELECT id FROM transfer WHERE job IN (SELECT id FROM job WHERE ended IS NULL)`
		live   = queued + ` UNION SELECT id FROM transfer WHERE used > ?`
		// Small transactions keep other processes from waiting for the lock.
		batch = ` LIMIT 5000)`
	)
	abandoned := now.Add(-abandonedAfter).UnixMilli()
	for _, step := range []struct {
		query string
		until int64
	}{
		{`DELETE FROM job WHERE id IN (SELECT id FROM job WHERE ended <= ?` + batch, max(oldest, jobLimit)},
		{`DELETE FROM receipt WHERE (transfer, receiver) IN
			(SELECT transfer, receiver FROM receipt WHERE at <= ? AND transfer NOT IN (` + queued + `)` + batch,
			max(oldest, receiptLimit)},
		{`DELETE FROM wanted_run WHERE transfer NOT IN (` + live + `)`, abandoned},
		{`DELETE FROM wanted_stripe WHERE transfer NOT IN (` + live + `)`, abandoned},
		{`DELETE FROM transfer WHERE id IN (SELECT id FROM transfer WHERE id NOT IN (` + live + `)
			AND NOT EXISTS (SELECT 1 FROM receipt WHERE receipt.transfer = id)` + batch, abandoned},
	} {
		for deleted := int64(1); deleted > 0; {
			result, err := db.Exec(step.query, step.until)
			if err != nil {
				return err
			}
			deleted, err = result.RowsAffected()
			if err != nil || deleted > 0 && ctx.Err() != nil {
				return err
			}
		}
	}
	return nil
}
