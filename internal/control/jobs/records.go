package jobs

import (
	"database/sql"
	"encoding/json"

	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/disk/store"
)

// Job is a transfer with what only the server needs.
type Job struct {
	control.Transfer
	Origin  string
	Spooled string // the path of its copy, unless it is served
	Begun   bool
	folder  string
}

func insertJobs(db *sql.DB, jobs []*Job) error {
	return store.Durably(db, func(tx *sql.Tx) error {
		for _, job := range jobs {
			record, err := json.Marshal(job.Transfer)
			if err != nil {
				return err
			}
			if err := tx.QueryRow(`INSERT INTO job (origin, folder, begun, record) VALUES (?, ?, 0, ?) RETURNING id`,
				job.Origin, job.folder, string(record)).Scan(&job.ID); err != nil {
				return err
			}
		}
		return nil
	})
}

func markBegun(db *sql.DB, id int64) error {
	_, err := db.Exec(`UPDATE job SET begun = 1 WHERE id = ?`, id)
	return err
}

func markEnded(db *sql.DB, t control.Transfer) error {
	record, err := json.Marshal(t)
	if err != nil {
		return err
	}
	return store.Durably(db, func(tx *sql.Tx) error {
		_, err := tx.Exec(`UPDATE job SET ended = ?, record = ? WHERE id = ?`,
			t.Ended.UnixMilli(), string(record), t.ID)
		return err
	})
}

func selectJobs(db *sql.DB, where string, args ...any) (jobs []*Job, _ error) {
	rows, err := db.Query(`SELECT record, id, origin, folder, begun FROM job WHERE `+where+` ORDER BY id`, args...)
	err = store.EachRow(rows, err, func(rows *sql.Rows) error {
		var record []byte
		var id int64
		job := new(Job)
		if err := rows.Scan(&record, &id, &job.Origin, &job.folder, &job.Begun); err != nil {
			return err
		}
		err := json.Unmarshal(record, &job.Transfer)
		job.ID, jobs = id, append(jobs, job)
		return err
	})
	return jobs, err
}
