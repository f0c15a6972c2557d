// Package jobs is the durable push queue: its records in the state file, and its spool of submitted files.
package jobs

import (
	"cmp"
	"database/sql"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/gofrs/flock"

	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/disk/store"
)

// Sender is what pushes the queue's files, in order of priority and then of starting.
type Sender interface {
	// Check reports what would keep a job from being sent, or fills in its ticket, size and parity.
	Check(*Job) error
	Start(*Job) (Push, error)
}

// Push is a job that the sender has.
type Push interface {
	Progress() control.Progress
	Cancel()
	Done() <-chan struct{}
	Err() error // once it is done
}

// Config sets a queue up.
type Config struct {
	Sender Sender
	DB     *sql.DB
	State  string // DB's path
	About  control.About
	Keep   time.Duration // how long an ended job's copy stays, so that it can be sent again
	Logger *slog.Logger
}

// Queue keeps jobs in the state file until the sender has ended them.
type Queue struct {
	config  Config
	lock    *flock.Flock
	reader  *sql.DB
	spool   *spool
	stored  []*Job // until Resume
	closing chan struct{}
	watches sync.WaitGroup

	admitting sync.Mutex // keeps jobs starting in the order of their IDs
	mu        sync.Mutex
	running   map[int64]*running
}

// Open locks the state file's queue and reads it. No job starts before Resume.
func Open(config Config) (*Queue, error) {
	if config.State == store.Memory {
		return nil, fmt.Errorf("%w, since it keeps no state file", control.ErrNoQueue)
	}
	config.State = names.Resolve(config.State)
	config.About.SpoolLimit = cmp.Or(config.About.SpoolLimit, defaultSpoolLimit)
	config.About.Queue = true
	q := &Queue{
		config: config, lock: flock.New(config.State + ".lock"), closing: make(chan struct{}),
		running: map[int64]*running{},
	}
	if locked, err := q.lock.TryLock(); err != nil {
		return nil, fmt.Errorf("locking the queue: %w; name another file with --state", err)
	} else if !locked {
		return nil, fmt.Errorf("%w, since another has that of %s; for one of its own, give it another --state",
			control.ErrNoQueue, config.State)
	}
	if err := q.open(); err != nil {
		q.Close()
		return nil, err
	}
	return q, nil
}

func (q *Queue) open() (err error) {
	c := &q.config
	q.reader, err = store.Open(c.State)
	if err != nil {
		return err
	}
	q.stored, err = selectJobs(q.reader, `ended IS NULL OR ended > ?`, time.Now().Add(-c.Keep).UnixMilli())
	if err == nil {
		q.spool, err = openSpool(c.State+".spool", c.About.SpoolLimit, c.Keep, q.stored)
	}
	if err != nil {
		return fmt.Errorf("opening the queue of %s: %w; name another file with --state", c.State, err)
	}
	return nil
}

// Resume starts the jobs that an earlier server left.
func (q *Queue) Resume() {
	for _, job := range q.stored {
		if job.Ended.IsZero() {
			q.start(job)
		}
	}
	q.stored = nil
	q.watches.Go(q.expireCopies)
}

// About describes the server, with the queue's part filled in.
func (q *Queue) About() control.About { return q.config.About }

// Reader is a connection to the state file on which a long query delays no repairs.
func (q *Queue) Reader() *sql.DB { return q.reader }

// Close leaves the jobs for the next server.
func (q *Queue) Close() error {
	q.admitting.Lock()
	close(q.closing)
	q.admitting.Unlock()
	q.watches.Wait()
	if q.reader != nil {
		q.reader.Close()
	}
	return q.lock.Close()
}

func (q *Queue) expireCopies() {
	ticker := time.NewTicker(time.Minute)
	defer ticker.Stop()
	for {
		select {
		case <-q.closing:
			return
		case now := <-ticker.C:
			q.spool.expire(now)
		}
	}
}
