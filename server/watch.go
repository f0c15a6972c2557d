package server

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/watch"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/ticket"
)

const (
	twoWayAtOnce = 32
	// lastChance lets the short pushes that have begun end when a watcher is stopped, so that they are not sent twice.
	lastChance    = 3 * time.Second
	saveListAfter = 200 * time.Millisecond
	// A file is sent again if nothing could leave for more than one part in this many of its time, and its outage.
	blockedShare = 100
)

// WatchOptions says how Watch sends files, and what becomes of them.
type WatchOptions struct {
	Push PushOptions // without Name or Carousel. One-way pushes are interleaved

	// A file that has been sent is kept, unless one of these is set. One that has changed meanwhile always is.
	Delete bool
	MoveTo string // a folder, in which it keeps its path

	// These may be nil. They are called from several goroutines.
	OnReady func()
	OnStart func(name string, push *Push)
	OnEnd   func(Result, error)
}

// Watch pushes each file that appears in a folder or below it, or changes, under its path within the folder. It waits
// until the writer has finished, and sends the file once; a push that fails is tried again later. It runs until the
// context ends, and the next call goes on from a record that is kept beside Config.State.
func Watch(ctx context.Context, s *Server, dir string, options WatchOptions) error {
	w := &watchSender{server: s, options: options, dir: names.Resolve(dir)}
	w.options.Push.Interleave = options.Push.OneWay
	config := watch.Config{
		Dir: w.dir, Send: w.send, AtOnce: min(twoWayAtOnce, InterleavedAtOnce()), Delete: options.Delete,
		Times: watch.UsualTimes, Logger: s.config.Logger,
	}
	if options.MoveTo != "" {
		config.MoveTo = names.Resolve(options.MoveTo)
	}
	statePath, err := w.check(config.MoveTo)
	if err == nil {
		config.State, err = watch.OpenState(statePath)
	}
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	w.stopping = ctx.Done()
	go func() {
		select {
		case <-s.Done():
			stop()
		case <-ctx.Done():
		}
	}()
	if options.Push.OneWay {
		config.AtOnce, config.Ready = InterleavedAtOnce(), s.blockages.now
		w.list, err = keepList(s, config.State)
	}
	if err == nil {
		if options.OnReady != nil {
			options.OnReady()
		}
		err = watch.Run(ctx, config)
	}
	return cmp.Or(err, config.State.Close(), s.engine.stopped())
}

// InterleavedAtOnce is how many pushes with Interleave are worth having open, within the limit on open files.
func InterleavedAtOnce() int {
	const most, reserved, perPush = 512, 32, 2
	return min(max((disk.OpenFileLimit()-reserved)/perPush, 1), most)
}

// storedList keeps the list of one-way pushes for the next process.
type storedList struct {
	engine *sharedEngine
	state  *watch.State

	mu    sync.Mutex
	saved int // the list's Changes, when it was last stored
}

// keepList has the list go on from the last process's. It returns nil for a wire that has none.
func keepList(s *Server, state *watch.State) (*storedList, error) {
	earlier, err := state.List()
	if err != nil || !s.pushCut.Load().Wire.HasPolls() {
		return nil, err
	}
	s.engine.change(func(e *sender.Engine, now time.Time) { e.Sent.Keep(now, earlier) })
	return &storedList{engine: &s.engine, state: state}, nil
}

// save returns once the list is stored as it is now. Calls that come close together share the work.
func (l *storedList) save() error {
	if l == nil {
		return nil
	}
	var changes int
	l.engine.use(func(e *sender.Engine, _ time.Time) { changes = e.Sent.Changes })
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.saved >= changes {
		return nil
	}
	time.Sleep(saveListAfter)
	var pages []*wire.SentList
	l.engine.use(func(e *sender.Engine, _ time.Time) { changes, pages = e.Sent.Changes, e.Sent.Pages() })
	if err := l.state.SaveList(pages); err != nil {
		return err
	}
	l.saved = changes
	return nil
}

// watchSender turns a watcher's files into pushes.
type watchSender struct {
	server   *Server
	options  WatchOptions
	dir      string
	list     *storedList // nil unless pushes are listed
	stopping <-chan struct{}
}

// check refuses what cannot work, and returns the path of the watcher's record.
func (w *watchSender) check(moveTo string) (statePath string, err error) {
	push, state := sender.PushOptions(w.options.Push), w.server.config.State
	info, err := os.Stat(w.dir)
	switch {
	case err != nil:
		return "", fmt.Errorf("cannot watch %s: %w; make the folder first", w.dir, disk.Cause(err))
	case !info.IsDir():
		return "", fmt.Errorf("%s is no folder; watch the folder that it is in", w.dir)
	case push.Name != "" || push.Carousel || push.Held:
		return "", errors.New("watched files go once, at once, and under their own names")
	case moveTo != "" && w.options.Delete:
		return "", errors.New("a sent file is either moved or deleted")
	case moveTo != "" && isWithin(w.dir, moveTo):
		return "", fmt.Errorf("what is moved to %s could come back into the watched folder; choose another", moveTo)
	}
	if err := push.Check(w.server.pushCut.Load().Wire); err != nil {
		return "", err
	}
	if moveTo != "" {
		if err := os.MkdirAll(moveTo, 0o777); err != nil {
			return "", fmt.Errorf("cannot make the folder for sent files: %w", err)
		}
	}
	if state == store.Memory {
		state, err = store.DefaultPath()
	}
	state = names.Resolve(state)
	if _, wouldSend := names.Inside(w.dir, state); wouldSend {
		return "", fmt.Errorf("the state file %s is in the watched folder; name another with --state", state)
	}
	// Of the default ones, which a process gets depends on what else is running.
	key := w.dir
	if w.server.claim == nil {
		key += "\x00" + filepath.Base(state)
	}
	sum := sha256.Sum256([]byte(key))
	return filepath.Join(filepath.Dir(state), fmt.Sprintf("watch-%x.db", sum[:8])), err
}

// isWithin is also true of the folder itself.
func isWithin(path, folder string) bool {
	inner, err := filepath.Rel(folder, path)
	return err == nil && filepath.IsLocal(inner)
}

func (w *watchSender) send(name string, open func() (*os.File, error)) (func() (wire.Ticket, error), error) {
	s, options := w.server, sender.PushOptions(w.options.Push)
	options.Name = name
	prepared, err := s.preparePush(func(path, name string, cut ticket.Cut, origin string) (*ticket.File, error) {
		file, err := open()
		if err != nil {
			return nil, err
		}
		return ticket.Filter(s.secrets.Check).PushOpened(file, path, name, cut, origin)
	}, filepath.Join(w.dir, name), options, rand.Text())
	if err != nil {
		return nil, err
	}
	prepared.request.ComesAgain = true
	push, err := prepared.start(s)
	if err != nil {
		return nil, err
	}
	if w.options.OnStart != nil {
		w.options.OnStart(name, push)
	}
	return func() (sent wire.Ticket, err error) {
		began := w.await(push)
		err = push.failure(options.Outage + push.result.Elapsed/blockedShare)
		if err == nil && !options.OneWay && push.result.Delivered == 0 {
			err = errors.New("every receiver skipped it, and kept a file of that name")
		}
		if w.options.OnEnd != nil && began {
			w.options.OnEnd(publicResult(push.result), err)
		}
		s.engine.use(func(*sender.Engine, time.Time) { sent = *prepared.file.Ticket() })
		if err != nil {
			return sent, err
		}
		return sent, w.list.save() // first, or a crash could leave a file that counts as sent and was never listed
	}, nil
}

// await returns once the push has ended, and reports false if it was given up before its turn.
func (w *watchSender) await(push *Push) (began bool) {
	select {
	case <-push.done:
		return true
	case <-w.stopping:
	}
	push.engine.change(func(e *sender.Engine, now time.Time) {
		began = push.push.Status(now).Sent > 0
		if !began {
			e.Cancel(now, push.push, ErrCancelled)
		}
	})
	ctx, stop := context.WithTimeout(context.Background(), lastChance)
	defer stop()
	select {
	case <-push.done:
	case <-ctx.Done():
		push.Cancel()
	}
	return began
}
