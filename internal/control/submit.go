package control

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/cli/recipients"
)

// This file takes a submission from the request to the queue.

const (
	// maxSubmission holds the longest list of recipients, or the entries of a folder of 100,000 files.
	maxSubmission = 16 << 20
	// maxJobs bounds the queue, in which each job holds a file open.
	maxJobs = 500
)

// postTransfers takes a submission alone, or as the first part of a form whose further parts are the files.
func (a *API) postTransfers(r *http.Request) (list transferList, err error) {
	if a.queue == nil {
		return list, errQueueless
	}
	body := io.Reader(r.Body)
	next := func() (io.Reader, error) {
		return nil, refuse(http.StatusBadRequest, `a file that is not "served" needs its bytes; send multipart/form-data`)
	}
	switch kind, parameters, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind {
	case "application/json":
	case "multipart/form-data":
		parts := multipart.NewReader(r.Body, parameters["boundary"])
		next = func() (io.Reader, error) {
			part, err := parts.NextRawPart()
			if err != nil {
				return nil, refuse(http.StatusBadRequest, "the form lacks a part (%v); send the submission, then each file's bytes", err)
			}
			return part, nil
		}
		body, err = next()
		if err != nil {
			return list, err
		}
	default:
		return list, refuse(http.StatusUnsupportedMediaType, "send application/json or multipart/form-data")
	}
	var submission Submission
	decoder := json.NewDecoder(io.LimitReader(body, maxSubmission))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&submission); err != nil {
		return list, refuse(http.StatusBadRequest, "the submission is not the JSON expected, of at most %d bytes: %v", maxSubmission, err)
	}
	list.Transfers, err = a.queue.submit(submission, next)
	return list, err
}

// submit queues all the files or none. It calls upload for the bytes of each that is not served.
func (q *Queue) submit(s Submission, upload func() (io.Reader, error)) (transfers []Transfer, err error) {
	if err := cmp.Or(s.Options.check(), q.roomFor(len(s.Files))); err != nil {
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
		job := &Job{Origin: rand.Text(), folder: q.config.About.now().Dir, Transfer: Transfer{State: Queued, Served: file.Served, Options: s.Options}}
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

// readRecipients reads them as the command line does, so that a slip is refused before anything is sent.
func readRecipients(to []string) ([]string, error) {
	hosts, err := recipients.FromList(strings.Join(to, "\n"))
	if err == nil && len(hosts) == 0 && len(to) > 0 {
		err = errors.New("it names no machine; leave it out to send to all")
	}
	if err != nil {
		return nil, refuse(http.StatusUnprocessableEntity, "to: %v", err)
	}
	return hosts, nil
}

func (q *Queue) stage(job *Job, file File, upload func() (io.Reader, error)) error {
	if job.Name == "" {
		return refuse(http.StatusBadRequest, "each file needs a name")
	}
	if file.Entries != nil && (file.Served != "" || file.FolderHead != 0) {
		return refuse(http.StatusBadRequest, `"entries" goes with neither "served" nor "folder_head"`)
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
		return refuse(http.StatusUnprocessableEntity, "%v", err)
	}
	return nil
}

func (q *Queue) roomFor(n int) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case n == 0:
		return refuse(http.StatusBadRequest, "name at least one file")
	case len(q.running)+n > maxJobs:
		return refuse(http.StatusTooManyRequests, "the queue holds %d files, and has %d; submit fewer, or wait for some to end", maxJobs, len(q.running))
	}
	return nil
}

func (q *Queue) admit(jobs []*Job) error {
	q.admitting.Lock()
	defer q.admitting.Unlock()
	select {
	case <-q.closing:
		return refuse(http.StatusServiceUnavailable, "%v", ErrSuspended)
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
