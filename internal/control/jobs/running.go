package jobs

import (
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/coherentcast/cfdp/internal/control"
)

// This file follows each job from its start to its recorded end.

// begunCheck is how soon it is recorded that a job has begun. A crash before then costs what was sent.
const begunCheck = 100 * time.Millisecond

type running struct {
	push     Push
	recorded chan struct{}
}

func (q *Queue) start(job *Job) {
	if job.Served != "" && job.folder != q.config.About.Now().Dir {
		q.end(*job, fmt.Errorf("it is under %s, which is no longer served; submit it again", job.folder))
		return
	}
	push, err := q.config.Sender.Start(job)
	if err != nil {
		q.end(*job, err)
		return
	}
	r := &running{push, make(chan struct{})}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.running[job.ID] = r
	q.watches.Go(func() { q.watch(*job, r) })
}

func (q *Queue) watch(job Job, r *running) {
	defer close(r.recorded)
	check := time.NewTicker(begunCheck)
	defer check.Stop()
	for {
		select {
		case <-q.closing:
			return
		case <-check.C:
			if r.push.Progress().Passed > 0 && markBegun(q.config.DB, job.ID) == nil {
				check.Stop()
			}
		case <-r.push.Done():
			job.Progress = r.push.Progress()
			q.end(job, r.push.Err())
			q.mu.Lock()
			defer q.mu.Unlock()
			delete(q.running, job.ID)
			return
		}
	}
}

func (q *Queue) end(job Job, why error) {
	job.State, job.Ended = control.Done, time.Now().UTC()
	switch {
	case errors.Is(why, control.ErrSuspended):
		return
	case errors.Is(why, control.ErrCancelled):
		job.State, job.Error = control.Cancelled, why.Error()
	case why != nil:
		job.State, job.Error = control.Failed, why.Error()
		q.config.Logger.Warn("a job failed", "job", job.ID, "name", job.Name, "error", why)
	}
	if err := markEnded(q.config.DB, job.Transfer); err != nil {
		q.config.Logger.Warn("cannot record a job's end, so the next start takes it up again",
			"job", job.ID, "error", err)
		return
	}
	q.spool.release(job.Spooled, job.Ended)
}

func (q *Queue) find(id int64) *running {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.running[id]
}

// Cancel ends a job, and returns once that is stored.
func (q *Queue) Cancel(id int64) (control.Transfer, error) {
	if r := q.find(id); r != nil {
		r.push.Cancel()
		<-r.recorded
	}
	t, err := q.Transfer(id)
	if err == nil && t.State != control.Cancelled {
		err = control.Refuse(http.StatusConflict, "job %d cannot be cancelled: its state is %s", id, t.State)
	}
	return t, err
}
