package control

import (
	"cmp"
	"net/http"
)

// This file shows stored jobs as the API does.

// view adds live figures to a stored job.
func (q *Queue) view(job *Job) Transfer {
	t := job.Transfer
	if !t.Ended.IsZero() {
		t.Resendable = q.atHand(job)
		return t
	}
	if r := q.find(t.ID); r != nil {
		t.Progress = r.Progress()
	}
	if job.Begun || t.Passed > 0 {
		t.State = Sending
	}
	return t
}

// transfers returns every job in the queue and that many of the latest to end, oldest first.
func (q *Queue) transfers(ended int64) ([]Transfer, error) {
	jobs, err := selectJobs(q.reader, `ended IS NULL OR id IN (SELECT id FROM job WHERE ended NOT NULL ORDER BY ended DESC LIMIT ?)`, ended)
	transfers := []Transfer{}
	for _, job := range jobs {
		transfers = append(transfers, q.view(job))
	}
	return transfers, err
}

func (q *Queue) job(id int64) (*Job, error) {
	jobs, err := selectJobs(q.reader, `id = ?`, id)
	if err != nil || len(jobs) == 0 {
		return nil, cmp.Or(err, refuse(http.StatusNotFound, "there is no job %d; 'cfdpsrv status' lists them", id))
	}
	return jobs[0], nil
}

func (q *Queue) transfer(id int64) (Transfer, error) {
	job, err := q.job(id)
	if err != nil {
		return Transfer{}, err
	}
	return q.view(job), nil
}
