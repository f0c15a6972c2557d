// Package watch has each file sent that appears in a folder, or changes, once its writer has finished. It remembers
// what was sent, and may then move or delete it. How a file is sent is the caller's business.
package watch

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/disk/steady"
	"github.com/coherentcast/cfdp/internal/wire"
)

// maxWaiting bounds the files that are known and not yet sent. A later scan finds the others.
const maxWaiting = 1 << 14

// Times are those that a watcher goes by.
type Times struct {
	Look        time.Duration // between two looks at the files that wait
	Quiet       time.Duration // for which a file must have stayed the same
	BlindQuiet  time.Duration // the same, where it cannot be known whether a writer has it open
	Scan        time.Duration // at least, between two walks through the folder
	FirstRetry  time.Duration // after a failure; each later wait is twice the last
	LastRetry   time.Duration
	WriterWarns time.Duration // after which a file that stays open is named
}

// UsualTimes are the documented ones.
var UsualTimes = Times{
	Look: 100 * time.Millisecond, Quiet: 2 * time.Second, BlindQuiet: 10 * time.Second, Scan: 10 * time.Second,
	FirstRetry: 10 * time.Second, LastRetry: time.Hour, WriterWarns: 10 * time.Minute,
}

// Send begins to send a file, which open gives afresh at each call. What it returns waits for the end, and gives the
// sealed ticket of a file that has been sent.
type Send func(name string, open func() (*os.File, error)) (wait func() (wire.Ticket, error), err error)

// Config sets a watcher up.
type Config struct {
	Dir    string // absolute, and free of links
	State  *State
	Send   Send
	AtOnce int // files that are being sent
	// Ready, if set, returns why nothing can be sent for now, or nil.
	Ready func() error

	Delete bool   // a file that has been sent
	MoveTo string // or move it there; absolute, and free of links

	Times  Times
	Logger *slog.Logger
}

// candidate is a file that is to be sent, or to be removed after that.
type candidate struct {
	name    string
	version disk.Version
	since   time.Time // from when it has had that
	lookAt  time.Time
	busy    bool // a goroutine has it
	gone    bool
	warned  bool          // that it stays open
	retry   time.Duration // the last wait after a failure
}

type outcome struct {
	*candidate
	err error
}

type watcher struct {
	Config
	finder  *finder
	remover *remover

	waiting    []*candidate // in the order in which they were found
	byName     map[string]*candidate
	overflowed bool
	busy       int
	outcomes   chan outcome
	blindSaid  bool
	blocked    bool
}

// Run watches until the context ends, and returns once the files that are being sent have ended too.
func Run(ctx context.Context, config Config) error {
	w := &watcher{Config: config, byName: map[string]*candidate{}, outcomes: make(chan outcome)}
	w.remover = &remover{dir: config.Dir, moveTo: config.MoveTo}
	ctx, stop := context.WithCancel(ctx)
	w.finder = startFinder(ctx, config, w.remover)
	err := w.loop(ctx)
	stop()
	for ; w.busy > 0; w.busy-- {
		<-w.outcomes
	}
	w.finder.wait()
	return err
}

func (w *watcher) loop(ctx context.Context) (err error) {
	ticker := time.NewTicker(w.Times.Look)
	defer ticker.Stop()
	for err == nil {
		looks := ticker.C
		if len(w.waiting) == 0 {
			looks = nil
		}
		select {
		case <-ctx.Done():
			return nil
		case name := <-w.finder.found:
			err = w.note(name)
		case o := <-w.outcomes:
			err = w.takeOutcome(ctx, o)
		case <-looks:
			w.lookAtAll(ctx)
		}
	}
	return err
}

func (w *watcher) removes() bool {
	return w.Delete || w.MoveTo != ""
}

// note takes a name that may be new, changed or gone.
func (w *watcher) note(name string) error {
	known := w.byName[name]
	if known != nil && (known.busy || known.retry == 0) {
		return nil
	}
	version, err := versionAt(w.Dir, name)
	if known != nil && err == nil && version == known.version {
		return nil
	}
	if known != nil {
		w.drop(known) // it had failed, and need not wait now that it has changed
	}
	if errors.Is(err, fs.ErrNotExist) {
		return w.State.forget(name)
	}
	if err != nil {
		return nil //nolint:nilerr // the finder names what cannot be read
	}
	sent, err := w.State.find(name)
	switch {
	case err != nil || sent.isOf(version) && !w.removes():
	case len(w.byName) == maxWaiting:
		w.overflowed = true
	default:
		now := time.Now()
		c := &candidate{name: name, version: version, since: now, lookAt: now.Add(w.Times.Quiet)}
		w.waiting, w.byName[name] = append(w.waiting, c), c
	}
	return err
}

func (w *watcher) drop(c *candidate) {
	c.gone = true
	delete(w.byName, c.name)
}

func (w *watcher) lookAtAll(ctx context.Context) {
	if !w.isReady() {
		return
	}
	now := time.Now()
	for _, c := range w.waiting {
		if w.busy == w.AtOnce || ctx.Err() != nil {
			break
		}
		if !c.busy && !c.gone && !now.Before(c.lookAt) {
			w.look(now, c)
		}
	}
	w.waiting = slices.DeleteFunc(w.waiting, func(c *candidate) bool { return c.gone })
	if w.overflowed && len(w.waiting) < maxWaiting/2 {
		w.overflowed = false
		w.finder.scanSoon()
	}
}

// isReady has the files that failed meanwhile tried at once, when sending is possible again.
func (w *watcher) isReady() bool {
	if w.Ready == nil {
		return true
	}
	err := w.Ready()
	switch {
	case err != nil && !w.blocked:
		w.Logger.Warn("files wait, since nothing can be sent", "error", err)
	case err == nil && w.blocked:
		w.Logger.Warn("files can be sent again")
		for _, c := range w.waiting {
			if c.retry > 0 {
				c.lookAt = time.Time{}
			}
		}
	}
	w.blocked = err != nil
	return !w.blocked
}

// look begins on a file if its writer has finished.
func (w *watcher) look(now time.Time, c *candidate) {
	file, err := openRegular(w.Dir, c.name)
	if errors.Is(err, fs.ErrNotExist) {
		w.drop(c)
		return
	}
	if err != nil {
		w.fail(c, err)
		return
	}
	version, err := versionOf(file)
	writing, known := steady.OpenForWriting(file)
	file.Close()
	switch {
	case err != nil:
		w.fail(c, err)
	case version != c.version:
		c.version, c.since, c.lookAt, c.retry = version, now, now.Add(w.Times.Quiet), 0
	case writing:
		c.lookAt = now.Add(w.Times.Quiet / 2)
		if now.Sub(c.since) > w.Times.WriterWarns && !c.warned {
			c.warned = true
			w.Logger.Warn("a file is not sent while a program has it open for writing", "name", c.name)
		}
	case !known && now.Sub(c.since) < w.Times.BlindQuiet:
		c.lookAt = c.since.Add(w.Times.BlindQuiet)
		if !w.blindSaid {
			w.blindSaid = true
			w.Logger.Warn(fmt.Sprintf("it cannot be seen whether a writer still has a file open, so such a file "+
				"is sent after %v without change; write it under a hidden name, and then rename it", w.Times.BlindQuiet))
		}
	default:
		w.begin(c)
	}
}

// begin starts the push here, so that files go in order, and leaves the rest to a goroutine.
func (w *watcher) begin(c *candidate) {
	j := job{config: &w.Config, remover: w.remover, name: c.name, version: c.version}
	finish, err := j.start()
	if err != nil {
		finish = func() error { return err }
	}
	c.busy = true
	w.busy++
	go func() { w.outcomes <- outcome{c, finish()} }()
}

func (w *watcher) takeOutcome(ctx context.Context, o outcome) error {
	o.busy = false
	w.busy--
	switch {
	case ctx.Err() != nil:
		return nil
	case errors.As(o.err, new(stateError)):
		return o.err
	case o.err != nil && !errors.Is(o.err, steady.ErrChanged):
		w.fail(o.candidate, o.err)
		return nil
	}
	w.drop(o.candidate)
	return w.note(o.name) // it may have changed meanwhile
}

func (w *watcher) fail(c *candidate, err error) {
	c.retry = min(max(2*c.retry, w.Times.FirstRetry), w.Times.LastRetry)
	c.lookAt = time.Now().Add(c.retry)
	w.Logger.Warn(fmt.Sprintf("%s stays, and is tried again in %v", c.name, c.retry), "error", err)
}
