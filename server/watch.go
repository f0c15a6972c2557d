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
	// InterleavedAtOnce is how many pushes with Interleave are worth having open. More only cost time.
	InterleavedAtOnce = 512
	twoWayAtOnce      = 32
	// lastChance lets the short pushes that have begun end when a watcher is stopped, so that they are not sent twice.
	lastChance    = 3 * time.Second
	saveListEvery = time.Second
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
		Dir: w.dir, Send: w.send, AtOnce: twoWayAtOnce, Delete: options.Delete, Times: watch.UsualTimes,
		Logger: s.config.Logger,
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
	saveList := func() error { return nil }
	if options.Push.OneWay && s.wires[0].Cut.Wire.HasPolls() {
		config.AtOnce = InterleavedAtOnce
		saveList, err = keepList(ctx, s, config.State)
	}
	if err == nil {
		if options.OnReady != nil {
			options.OnReady()
		}
		err = watch.Run(ctx, config)
		stop()
		err = cmp.Or(err, saveList())
	}
	return cmp.Or(err, config.State.Close(), s.engine.stopped())
}

// keepList has the list of one-way pushes go on from the last process's, and stores it until the context ends.
// What it returns stores it once more.
func keepList(ctx context.Context, s *Server, state *watch.State) (last func() error, err error) {
	earlier, err := state.List()
	if err != nil {
		return nil, err
	}
	s.engine.change(func(e *sender.Engine, now time.Time) { e.Sent.Keep(now, earlier) })
	saved := 0
	save := func() error {
		var pages []*wire.SentList
		s.engine.use(func(e *sender.Engine, _ time.Time) {
			if e.Sent.Changes != saved {
				saved, pages = e.Sent.Changes, e.Sent.Pages()
			}
		})
		if pages == nil {
			return nil
		}
		return state.SaveList(pages)
	}
	var saving sync.WaitGroup
	saving.Go(func() {
		for ticks := time.Tick(saveListEvery); ; _ = save() { // the watcher meets the same failure
			select {
			case <-ticks:
			case <-ctx.Done():
				return
			}
		}
	})
	return func() error {
		saving.Wait()
		return save()
	}, nil
}

// watchSender turns a watcher's files into pushes.
type watchSender struct {
	server   *Server
	options  WatchOptions
	dir      string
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
	if inner, _ := filepath.Rel(w.dir, state); isWithin(state, w.dir) && !names.Hidden(filepath.ToSlash(inner)) {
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
		err = push.failure()
		if w.options.OnEnd != nil && began {
			w.options.OnEnd(publicResult(push.result), err)
		}
		s.engine.use(func(*sender.Engine, time.Time) { sent = *prepared.file.Ticket() })
		return sent, err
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
