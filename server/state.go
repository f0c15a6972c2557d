package server

import (
	"context"
	"database/sql"
	"log/slog"
	"time"

	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/nakagg"
)

// stateFile runs the aggregator on the database, which another program may have locked, and prunes its history.
type stateFile struct {
	path       string
	db         *sql.DB
	aggregator *nakagg.Aggregator
	windows    chan *nakagg.Window // the engine has one merged at a time

	engine      *sharedEngine
	logger      *slog.Logger
	stopPruning func()
}

func openStateFile(path string, engine *sharedEngine, logger *slog.Logger) (*stateFile, error) {
	f := &stateFile{path: path, windows: make(chan *nakagg.Window, 1), engine: engine, logger: logger}
	err := f.retryWhileLocked(func() (err error) {
		f.db, err = store.Open(path)
		return err
	})
	if err != nil {
		return nil, err
	}
	f.aggregator, err = nakagg.New(f.db)
	if err != nil {
		f.close()
		return nil, store.Explain(path, err)
	}
	return f, nil
}

func (f *stateFile) close() {
	if f.stopPruning != nil {
		f.stopPruning()
	}
	f.db.Close()
}

// mergeWindows gives the engine the plans for each window, until the channel is closed.
func (f *stateFile) mergeWindows() {
	warned := false
	for window := range f.windows {
		var plans []nakagg.Plan
		err := f.retryWhileLocked(func() (err error) {
			plans, err = f.aggregator.Merge(window)
			return err
		})
		if err == nil {
			f.engine.change(func(e *sender.Engine, now time.Time) { e.Merged(now, plans) })
			continue
		}
		err = store.Explain(f.path, err)
		if f.engine.closingCleanly() && !warned {
			warned = true
			f.logger.Warn("the last receipts and requests are not stored", "error", err)
		}
		f.engine.change(func(e *sender.Engine, now time.Time) { e.MergeFailed(now, err) })
	}
}

// retryWhileLocked repeats work while another program has the database locked, and says so once.
func (f *stateFile) retryWhileLocked(work func() error) error {
	warned := false
	return store.WhileLocked(store.LockTimeout, work, func() bool {
		running := f.engine.stopped() == nil
		if running && !warned {
			warned = true
			f.logger.Warn("the state file is locked by another program; waiting",
				"path", f.path, "limit", store.LockTimeout)
		}
		return running
	})
}

// startPruning prunes now, and from time to time until the file is closed.
func (f *stateFile) startPruning(retain time.Duration) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		for ctx.Err() == nil {
			if err := f.prune(ctx, retain); err != nil {
				f.logger.Warn("cannot clear old history from the state file", "error", err)
			}
			select {
			case <-ctx.Done():
			case <-time.After(store.PruneEvery):
			}
		}
	}()
	f.stopPruning = func() {
		cancel()
		<-done
	}
}

func (f *stateFile) prune(ctx context.Context, retain time.Duration) error {
	if retain > 0 {
		if err := store.SetRetention(f.db, retain); err != nil {
			return err
		}
	}
	var open []int64
	for _, t := range f.engine.snapshot().Transfers {
		open = append(open, t.ID)
	}
	if err := store.Touch(f.db, time.Now(), open); err != nil {
		return err
	}
	return store.Prune(ctx, f.db, time.Now())
}
