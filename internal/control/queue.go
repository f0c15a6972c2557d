package control

import (
	"cmp"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/gofrs/flock"

	"github.com/coherentcast/cfdp/internal/store"
)

const (
	// maxJobs bounds the queue, in which each job holds a file open.
	maxJobs = 500
	// begunCheck is how soon it is recorded that a job has begun. A crash before then costs what was sent.
	begunCheck = 100 * time.Millisecond
)

// Sender is what pushes the queue's files, in order of priority and then of starting.
type Sender interface {
	// Check reports what would keep a job from being sent, or fills in its ticket, size and parity.
	Check(*Job) error
	Start(*Job) (Push, error)
	Pulls() []Progress
	// CancelPush reports whether a push had that ticket.
	CancelPush(ticket uint32) bool
	// Live also has machines asked how they are, for the next few seconds. Totals asks nobody.
	Live() Live
	Totals() Totals
}

// Push is a job that the sender has.
type Push interface {
	Progress() Progress
	Cancel()
	Done() <-chan struct{}
	Err() error // once it is done
}

// Config sets a queue up.
type Config struct {
	Sender Sender
	DB     *sql.DB
	State  string // DB's path
	Socket string // default SocketFor(State)
	About  About
	Keep   time.Duration // how long an ended job's copy stays, so that it can be sent again
	Logger *slog.Logger
}

// Queue keeps jobs in the state file until the sender has ended them.
type Queue struct {
	config  Config
	lock    *flock.Flock
	reader  *sql.DB // of its own, so that a long listing does not hold up repairs
	spool   *spool
	api     *API
	http    *http.Server
	closing chan struct{}
	watches sync.WaitGroup

	admitting sync.Mutex // keeps jobs starting in the order of their IDs
	mu        sync.Mutex
	running   map[int64]*running
}

type running struct {
	Push
	recorded chan struct{}
}

// Open takes up the stored jobs, and serves the API on the socket.
func Open(config Config) (*Queue, error) {
	if config.State == store.Memory {
		return nil, fmt.Errorf("%w, since it keeps no state file", ErrNoQueue)
	}
	config.State = store.Resolve(config.State)
	config.Socket = cmp.Or(config.Socket, SocketFor(config.State))
	config.About.SpoolLimit = cmp.Or(config.About.SpoolLimit, defaultSpoolLimit)
	config.About.Queue = true
	q := &Queue{config: config, lock: flock.New(config.State + ".lock"), closing: make(chan struct{}), running: map[int64]*running{}}
	if locked, err := q.lock.TryLock(); err != nil {
		return nil, fmt.Errorf("locking the queue: %w; name another file with --state", err)
	} else if !locked {
		return nil, fmt.Errorf("%w, since another has that of %s; for one of its own, give it another --state", ErrNoQueue, config.State)
	}
	if err := q.open(); err != nil {
		q.Close()
		return nil, err
	}
	return q, nil
}

func (q *Queue) open() (err error) {
	c := &q.config
	if q.reader, err = store.Open(c.State); err != nil {
		return err
	}
	q.api = NewAPI(c.Sender, q.reader, c.About)
	q.api.queue = q
	jobs, err := selectJobs(q.reader, `ended IS NULL OR ended > ?`, time.Now().Add(-c.Keep).UnixMilli())
	if err == nil {
		q.spool, err = openSpool(c.State+".spool", c.About.SpoolLimit, c.Keep, jobs)
	}
	if err != nil {
		return fmt.Errorf("opening the queue of %s: %w; name another file with --state", c.State, err)
	}
	listener, err := Listen(c.Socket)
	if err != nil {
		return fmt.Errorf("control socket %s: %w; name another with --control", c.Socket, err)
	}
	for _, job := range jobs {
		if job.Ended.IsZero() {
			q.start(job)
		}
	}
	q.watches.Go(q.expireCopies)
	q.http = &http.Server{Handler: q.api.Handler(), ReadHeaderTimeout: 10 * time.Second}
	go q.http.Serve(listener) //nolint:errcheck // it ends with Close
	return nil
}

// API returns the API that the socket serves.
func (q *Queue) API() *API { return q.api }

// Close leaves the jobs for the next server.
func (q *Queue) Close() error {
	if q.http != nil {
		_ = os.Remove(q.config.Socket) // the next start replaces it
		q.http.Close()
	}
	q.admitting.Lock()
	close(q.closing)
	q.admitting.Unlock()
	q.watches.Wait()
	if q.reader != nil {
		q.reader.Close()
	}
	return q.lock.Close()
}

// submit queues all the files or none. It calls upload for the bytes of each that is not served.
func (q *Queue) submit(s Submission, upload func() (io.Reader, error)) (transfers []Transfer, err error) {
	if err := cmp.Or(s.Options.check(), q.roomFor(len(s.Files))); err != nil {
		return nil, err
	}
	var jobs []*Job
	defer func() {
		for i := 0; err != nil && i < len(jobs); i++ {
			q.spool.remove(jobs[i].Spooled)
		}
	}()
	for _, file := range s.Files {
		job := &Job{Origin: rand.Text(), folder: q.config.About.Dir, Transfer: Transfer{State: Queued, Served: file.Served, Options: s.Options}}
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

func (q *Queue) start(job *Job) {
	if job.Served != "" && job.folder != q.config.About.Dir {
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
			if r.Progress().Passed > 0 && markBegun(q.config.DB, job.ID) == nil {
				check.Stop()
			}
		case <-r.Done():
			job.Progress = r.Progress()
			q.end(job, r.Err())
			q.mu.Lock()
			defer q.mu.Unlock()
			delete(q.running, job.ID)
			return
		}
	}
}

func (q *Queue) end(job Job, why error) {
	job.State, job.Ended = Done, time.Now().UTC()
	switch {
	case errors.Is(why, ErrSuspended):
		return
	case errors.Is(why, ErrCancelled):
		job.State, job.Error = Cancelled, why.Error()
	case why != nil:
		job.State, job.Error = Failed, why.Error()
		q.config.Logger.Warn("a job failed", "job", job.ID, "name", job.Name, "error", why)
	}
	if err := markEnded(q.config.DB, job.Transfer); err != nil {
		q.config.Logger.Warn("cannot record a job's end, so the next start takes it up again", "job", job.ID, "error", err)
		return
	}
	q.spool.release(job.Spooled, job.Ended)
}

func (q *Queue) find(id int64) *running {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.running[id]
}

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

// cancel returns once the job's end is stored.
func (q *Queue) cancel(id int64) (Transfer, error) {
	if r := q.find(id); r != nil {
		r.Cancel()
		<-r.recorded
	}
	t, err := q.transfer(id)
	if err == nil && t.State != Cancelled {
		err = refuse(http.StatusConflict, "job %d cannot be cancelled: its state is %s", id, t.State)
	}
	return t, err
}
