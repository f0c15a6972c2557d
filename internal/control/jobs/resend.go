package jobs

import (
	"crypto/rand"
	"net/http"
	"path/filepath"
	"slices"

	"github.com/coherentcast/cfdp/internal/control"
)

// Resend queues an ended job's file again, for the machines that missed it.
func (q *Queue) Resend(id int64) (control.Transfer, error) {
	old, err := q.job(id)
	if err != nil {
		return control.Transfer{}, err
	}
	if old.Ended.IsZero() {
		return control.Transfer{}, control.Refuse(http.StatusConflict,
			"job %d has not ended; wait for it, or cancel it first", id)
	}
	receipts, err := Receipts(q.reader, control.Filter{Job: id})
	if err != nil {
		return control.Transfer{}, err
	}
	job := &Job{Origin: rand.Text(), folder: q.config.About.Now().Dir, Transfer: control.Transfer{
		State: control.Queued, Served: old.Served, FolderHead: old.FolderHead, Options: old.Options,
	}}
	// The number that was expected counted those who have it by now.
	job.Name, job.Options.Expect, job.Options.Gather = old.Name, 0, 0
	if missed := whoMissed(receipts); len(missed) > 0 {
		job.Options.To = missed
	}
	if old.Served == "" {
		job.Spooled = q.spool.pathFor(old)
		job.Origin = filepath.Base(job.Spooled) + "." + job.Origin
	}
	if !q.stillHasFile(old) || old.Served == "" && !q.spool.retain(job.Spooled) {
		return control.Transfer{}, control.Refuse(http.StatusGone,
			"the server no longer has the file of job %d; submit %s again", id, old.Name)
	}
	err = q.check(job)
	if err == nil {
		err = q.admit([]*Job{job})
	}
	if err != nil {
		q.spool.release(job.Spooled, old.Ended)
	}
	return job.Transfer, err
}

func whoMissed(receipts []control.Receipt) (missed []string) {
	for _, r := range receipts {
		switch {
		case r.Outcome == "delivered" || r.Outcome == "skipped":
		case r.Address.IsValid():
			missed = append(missed, r.Address.WithZone("").String())
		case r.Host != "":
			missed = append(missed, r.Host)
		}
	}
	slices.Sort(missed)
	return slices.Compact(missed)
}

// stillHasFile reports whether the server still has an ended job's copy, or still serves its folder.
func (q *Queue) stillHasFile(job *Job) bool {
	if job.Served != "" {
		return job.folder == q.config.About.Now().Dir
	}
	return q.spool.has(q.spool.pathFor(job))
}
