package ccsds

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"path/filepath"
	"time"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
	"github.com/coherentcast/cfdp/internal/disk/names"
)

// drainPoll is how often Drain looks.
const drainPoll = 5 * time.Millisecond

// Entity is a running CFDP entity. Its methods are safe for concurrent use.
type Entity struct {
	driver *driver
}

// Start opens the socket, the folders and the state file, and continues the transactions that were open at the last
// stop.
func Start(config Config) (*Entity, error) {
	config, err := config.complete()
	if err != nil {
		return nil, err
	}
	d, err := startDriver(config)
	if err != nil {
		return nil, err
	}
	return &Entity{driver: d}, nil
}

// Address is where the entity listens.
func (e *Entity) Address() netip.AddrPort {
	return e.driver.address()
}

// Done is closed when the entity has stopped, by Close or by a failure that Close then returns.
func (e *Entity) Done() <-chan struct{} {
	return e.driver.stopped
}

// Close stops the entity. Open transactions stay in the state file for the next start, and their jobs end with
// ErrClosed. It waits for Config.OnIndication and Config.OnFile, so they may not call it.
func (e *Entity) Close() error {
	return e.driver.close()
}

// Drain waits until no transaction is open, so that closing leaves no peer waiting for an acknowledgment.
func (e *Entity) Drain(ctx context.Context) error {
	for {
		var idle bool
		err := e.driver.do(func(eng *engine) error {
			idle = eng.idle()
			return nil
		})
		if err != nil || idle {
			return err
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(drainPoll):
		}
	}
}

// Put queues a file. It must not change until the job has ended.
func (e *Entity) Put(path string, options PutOptions) (*Job, error) {
	absolute, err := names.Absolute(path)
	if err != nil {
		return nil, err
	}
	if err := e.driver.engine.env.folders.checkSendable(target{dir: absolute}); err != nil {
		return nil, fmt.Errorf("cannot send %s: %w", path, err)
	}
	file, err := findVersion("", absolute)
	if err != nil {
		return nil, err
	}
	return e.put(filepath.Base(absolute), file, nil, options)
}

// PutStream sends what a reader gives as an unbounded file, named options.Destination. A copy is kept in a temporary
// file until the job ends, and does not outlive a restart.
func (e *Entity) PutStream(r io.Reader, options PutOptions) (*Job, error) {
	name := baseName(options.Destination)
	if name == "" {
		return nil, errors.New("a stream needs a file's name as its destination")
	}
	stream, err := newStreamSource()
	if err != nil {
		return nil, err
	}
	job, err := e.put(name, nil, stream, options)
	if err != nil {
		stream.Close()
		return nil, err
	}
	go stream.fill(r, e.driver.work.Ring)
	return job, nil
}

// PutMessages starts a transaction with no file, for the messages and the filestore requests in its options.
func (e *Entity) PutMessages(options PutOptions) (*Job, error) {
	return e.put("", nil, nil, options)
}

func (e *Entity) put(name string, file *fileVersion, stream source, options PutOptions) (job *Job, err error) {
	err = e.driver.do(func(eng *engine) error {
		job, err = eng.put(name, file, stream, options)
		if err == nil {
			job.driver = e.driver
		}
		return err
	})
	return job, err
}

// Get asks a peer for a file, by a proxy put. It arrives in the folder as any other does.
func (e *Entity) Get(name string, options GetOptions) (*Job, error) {
	r, err := e.ask(func(rt *requestTracker) (*request, error) { return rt.get(name, options) })
	if err != nil {
		return nil, err
	}
	return r.job, nil
}

func (e *Entity) ask(start func(*requestTracker) (*request, error)) (r *request, err error) {
	err = e.driver.do(func(eng *engine) error {
		r, err = start(eng.requests)
		if err == nil {
			r.job.driver = e.driver
		}
		return err
	})
	return r, err
}

// askAndWait gives the request up if the context ends.
func (e *Entity) askAndWait(ctx context.Context, start func(*requestTracker) (*request, error)) (*request, error) {
	r, err := e.ask(start)
	if err != nil {
		return nil, err
	}
	_, err = r.job.Wait(ctx)
	if !r.job.finished() {
		_ = e.Cancel(r.job.id) // it may have ended meanwhile
	}
	return r, err
}

// List returns what a directory of a peer holds, directories first.
func (e *Entity) List(ctx context.Context, directory string, route Route) ([]Entry, error) {
	r, err := e.askAndWait(ctx, func(rt *requestTracker) (*request, error) { return rt.list(directory, route) })
	if err != nil {
		return nil, err
	}
	return parseListing(string(r.content), directory, e.driver.engine.env.config.Terminators), nil
}

// Suspend stops a transaction's PDUs and timers at this end. What comes in is still kept.
func (e *Entity) Suspend(id ID) error {
	return e.driver.do(func(eng *engine) error { return eng.suspend(id) })
}

// Resume undoes a suspension, whether by Suspend or by a fault.
func (e *Entity) Resume(id ID) error {
	return e.driver.do(func(eng *engine) error { return eng.resume(id) })
}

// Cancel ends a transaction at both ends. A file that has been delivered stays.
func (e *Entity) Cancel(id ID) error {
	return e.driver.do(func(eng *engine) error { return eng.cancel(id) })
}

// PromptNAK asks the receiver of a class 2 transaction what it lacks.
func (e *Entity) PromptNAK(id ID) error {
	return e.driver.do(func(eng *engine) error { return eng.prompt(id, false) })
}

// PromptKeepAlive asks the receiver of a class 2 transaction how far it has got.
func (e *Entity) PromptKeepAlive(id ID) error {
	return e.driver.do(func(eng *engine) error { return eng.prompt(id, true) })
}

// Transaction returns the state of one that is open, or among the last 10,000 that ended.
func (e *Entity) Transaction(id ID) (Transaction, error) {
	e.driver.mu.Lock()
	defer e.driver.mu.Unlock()
	return e.driver.engine.table.find(id)
}

// Report is Transaction, and gives the state as an indication too.
func (e *Entity) Report(id ID) (t Transaction, err error) {
	err = e.driver.do(func(eng *engine) error {
		t, err = eng.table.find(id)
		if err == nil {
			eng.env.indicate(Indication{Type: TransactionReport, Transaction: t})
		}
		return err
	})
	return t, err
}

// Transactions returns those that are open, oldest first, and then so many of those that have ended, newest first.
func (e *Entity) Transactions(ended int) []Transaction {
	e.driver.mu.Lock()
	defer e.driver.mu.Unlock()
	return e.driver.engine.table.list(ended)
}

// Totals returns the entity's counters.
func (e *Entity) Totals() Totals {
	e.driver.mu.Lock()
	defer e.driver.mu.Unlock()
	return e.driver.engine.table.totals()
}

// SetOpportunity says whether we can now send to a peer, and whether we can hear it. Unless both hold, its
// transactions are frozen: their timers stand still. Nothing is sent while we cannot. The state file remembers it.
func (e *Entity) SetOpportunity(peer string, send, hear bool) error {
	return e.driver.do(func(eng *engine) error { return eng.setOpportunity(peer, send, hear) })
}

// RemoteStatus is what a peer says of a transaction.
type RemoteStatus struct {
	Status    string `json:"status"`           // active, terminated, unrecognized or undefined
	Suspended bool   `json:"suspended"`        // only in the response to a suspend or a resume
	Report    string `json:"report,omitempty"` // text from the peer, unchecked
}

// SuspendRemote asks the peer to suspend its end of a transaction. The route may be empty for one that is known here.
func (e *Entity) SuspendRemote(ctx context.Context, id ID, route Route) (RemoteStatus, error) {
	return e.query(ctx, pdu.QuerySuspend, id, route)
}

// ResumeRemote asks the peer to resume its end of a transaction.
func (e *Entity) ResumeRemote(ctx context.Context, id ID, route Route) (RemoteStatus, error) {
	return e.query(ctx, pdu.QueryResume, id, route)
}

// ReportRemote asks the peer for the state of its end of a transaction.
func (e *Entity) ReportRemote(ctx context.Context, id ID, route Route) (RemoteStatus, error) {
	return e.query(ctx, pdu.QueryStatus, id, route)
}

func (e *Entity) query(ctx context.Context, kind pdu.QueryKind, id ID, route Route) (RemoteStatus, error) {
	r, err := e.askAndWait(ctx, func(rt *requestTracker) (*request, error) { return rt.query(kind, id, route) })
	if err != nil {
		return RemoteStatus{}, err
	}
	answer := r.response.state.operation.Answer
	status := [...]string{"undefined", "active", "terminated", "unrecognized"}[answer.Status]
	return RemoteStatus{Status: status, Suspended: answer.Suspended, Report: string(r.content)}, nil
}
