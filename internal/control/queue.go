package control

import (
	"cmp"
	"database/sql"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/gofrs/flock"

	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/disk/store"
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

// Open takes up the stored jobs, and serves the API on the socket.
func Open(config Config) (*Queue, error) {
	if config.State == store.Memory {
		return nil, fmt.Errorf("%w, since it keeps no state file", ErrNoQueue)
	}
	config.State = names.Resolve(config.State)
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
	q.reader, err = store.Open(c.State)
	if err != nil {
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
