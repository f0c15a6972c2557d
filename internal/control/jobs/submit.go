package jobs

import (
	"cmp"
	"crypto/rand"
	"errors"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/cli/recipients"
	"github.com/coherentcast/cfdp/internal/control"
)

// maxJobs bounds the queue, in which each job holds a file open.
const maxJobs = 500

// Submit queues all the files or none. It calls upload for the bytes of each that is not served.
func (q *Queue) Submit(
	s control.Submission, upload func() (io.Reader, error),
) (transfers []control.Transfer, err error) {
	if err := cmp.Or(s.Options.Check(), q.roomFor(len(s.Files))); err != nil {
		return nil, err
	}
	s.Options.To, err = readRecipients(s.Options.To)
	if err != nil {
		return nil, err
	}
	var jobs []*Job
	defer func() {
		for i := 0; err != nil && i < len(jobs); i++ {
			q.spool.remove(jobs[i].Spooled)
		}
	}()
	for _, file := range s.Files {
		job := &Job{
			Origin: rand.Text(), folder: q.config.About.Now().Dir,
			Transfer: control.Transfer{State: control.Queued, Served: file.Served, Options: s.Options},
		}
		job.Name, jobs = cmp.Or(file.Name, file.Served), append(jobs, job)
		if err := q.stage(job, file, upload); err != nil {
			return nil, err
		}
	}
	if err := q.admit(jobs); err != nil {
		return nil, err
	}
	for _, job := range jobs {
		transfers = append(transfers, job.Transfer)
	}
	return transfers, nil
}

// readRecipients reads them as the command line does, so that a mistake is refused before anything is sent.
func readRecipients(to []string) ([]string, error) {
	hosts, err := recipients.FromList(strings.Join(to, "\n"))
	if err == nil && len(hosts) == 0 && len(to) > 0 {
		err = errors.New("it names no machine; leave it out to send to all")
	}
	if err != nil {
		return nil, control.Refuse(http.StatusUnprocessableEntity, "to: %v", err)
	}
	return hosts, nil
}

func (q *Queue) stage(job *Job, file control.File, upload func() (io.Reader, error)) error {
	if job.Name == "" {
		return control.Refuse(http.StatusBadRequest, "each file needs a name")
	}
	if file.Entries != nil && (file.Served != "" || file.FolderHead != 0) {
		return control.Refuse(http.StatusBadRequest, `"entries" goes with neither "served" nor "folder_head"`)
	}
	if file.Served == "" {
		job.Spooled = q.spool.pathFor(job)
		content, err := contentOf(&file, upload)
		if err != nil {
			return err
		}
		job.FolderHead = file.FolderHead
		if err := q.spool.reserve(job.Spooled, max(file.Size, 0)); err != nil {
			return err
		}
		if err := q.spool.store(job.Spooled, file, content); err != nil {
			return err
		}
	}
	return q.check(job)
}

func (q *Queue) check(job *Job) error {
	if err := q.config.Sender.Check(job); err != nil {
		return control.Refuse(http.StatusUnprocessableEntity, "%v", err)
	}
	return nil
}

func (q *Queue) roomFor(n int) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case n == 0:
		return control.Refuse(http.StatusBadRequest, "name at least one file")
	case len(q.running)+n > maxJobs:
		return control.Refuse(http.StatusTooManyRequests,
			"the queue holds %d files, and has %d; submit fewer, or wait for some to end", maxJobs, len(q.running))
	}
	return nil
}

func (q *Queue) admit(jobs []*Job) error {
	q.admitting.Lock()
	defer q.admitting.Unlock()
	select {
	case <-q.closing:
		return control.Refuse(http.StatusServiceUnavailable, "%v", control.ErrSuspended)
	default:
	}
	if err := q.roomFor(len(jobs)); err != nil {
		return err
	}
	for _, job := range jobs {
		job.Submitted = time.Now().UTC()
	}
	if err := insertJobs(q.config.DB, jobs); err != nil {
		return err
	}
	for _, job := range jobs {
		q.start(job)
	}
	return nil
}
