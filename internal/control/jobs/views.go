package jobs

import (
	"cmp"
	"net/http"

	"github.com/coherentcast/cfdp/internal/control"
)

// This file shows stored jobs as the API does.

// view adds live figures to a stored job.
func (q *Queue) view(job *Job) control.Transfer {
	t := job.Transfer
	if !t.Ended.IsZero() {
		t.Resendable = q.stillHasFile(job)
		return t
	}
	if r := q.find(t.ID); r != nil {
		t.Progress = r.push.Progress()
	}
	if job.Begun || t.Passed > 0 {
		t.State = control.Sending
	}
	return t
}

// Transfers returns every job in the queue and that many of the latest to end, oldest first.
func (q *Queue) Transfers(ended int64) ([]control.Transfer, error) {
	const where = `ended IS NULL OR id IN (SELECT id FROM job WHERE ended NOT NULL ORDER BY ended DESC LIMIT ?)`
	jobs, err := selectJobs(q.reader, where, ended)
	transfers := []control.Transfer{}
	for _, job := range jobs {
		transfers = append(transfers, q.view(job))
	}
	return transfers, err
}

func (q *Queue) job(id int64) (*Job, error) {
	jobs, err := selectJobs(q.reader, `id = ?`, id)
	if err != nil || len(jobs) == 0 {
		return nil, cmp.Or(err, control.Refuse(http.StatusNotFound,
			"there is no job %d; 'cfdpsrv status' lists them", id))
	}
	return jobs[0], nil
}

// Transfer returns one job.
func (q *Queue) Transfer(id int64) (control.Transfer, error) {
	job, err := q.job(id)
	if err != nil {
		return control.Transfer{}, err
	}
	return q.view(job), nil
}
