package ccsds

import "context"

// Job is a put or a get that is under way.
type Job struct {
	driver *driver
	id     ID
	report func() Transaction

	done   chan struct{}
	result Transaction
	err    error
}

func newJob(id ID, report func() Transaction) *Job {
	return &Job{id: id, report: report, done: make(chan struct{})}
}

func (j *Job) finished() bool {
	select {
	case <-j.done:
		return true
	default:
		return false
	}
}

func (j *Job) finish(result Transaction, err error) {
	if !j.finished() {
		j.result, j.err = result, err
		close(j.done)
	}
}

// ID is that of the transaction which the job began with. [Entity.Cancel] takes it, and for a get tells the peer
// to stop.
func (j *Job) ID() ID {
	return j.id
}

// Status returns how far the job has got. For a get it is that of the file's transaction, once there is one.
func (j *Job) Status() Transaction {
	j.driver.mu.Lock()
	defer j.driver.mu.Unlock()
	if j.finished() {
		return j.result
	}
	return j.report()
}

// Wait returns when the job has ended. If the context ends first, the job goes on.
// The status is filled in also where there is an error.
func (j *Job) Wait(ctx context.Context) (Transaction, error) {
	select {
	case <-j.done:
		return j.result, j.err
	case <-ctx.Done():
		return j.Status(), context.Cause(ctx)
	}
}
