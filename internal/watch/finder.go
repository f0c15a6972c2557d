package watch

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"

	"github.com/fsnotify/fsnotify"

	"github.com/coherentcast/cfdp/internal/disk/names"
)

const (
	// scanShare: walking takes at most one part in this many of the time.
	scanShare  = 50
	pruneEvery = time.Hour
	// maxComplaints bounds the memory of what has been said once.
	maxComplaints = 1024
)

// finder names the files that may be new, changed or gone. The system tells it of most, and it walks the folder for
// the rest: those of a network share, of a folder that was not yet watched, and of events that were lost.
type finder struct {
	dir, skipped string // the folder that sent files are moved to may lie inside
	gap          time.Duration
	state        *State
	remover      *remover
	logger       *slog.Logger

	notifier *fsnotify.Watcher // nil if the system gives none
	said     map[string]bool
	prunedAt time.Time

	found   chan string
	rescan  chan struct{}
	stopped chan struct{}
}

func startFinder(ctx context.Context, c Config, r *remover) *finder {
	f := &finder{
		dir: c.Dir, skipped: c.MoveTo, gap: c.Times.Scan, state: c.State, remover: r, logger: c.Logger,
		said: map[string]bool{}, found: make(chan string), rescan: make(chan struct{}, 1), stopped: make(chan struct{}),
	}
	go f.run(ctx)
	return f
}

func (f *finder) wait() {
	<-f.stopped
}

func (f *finder) scanSoon() {
	select {
	case f.rescan <- struct{}{}:
	default:
	}
}

func (f *finder) run(ctx context.Context) {
	defer close(f.stopped)
	var events <-chan fsnotify.Event
	var failures <-chan error
	if notifier, err := fsnotify.NewWatcher(); err == nil {
		defer notifier.Close()
		f.notifier, events, failures = notifier, notifier.Events, notifier.Errors
	} else {
		f.cannotWatch(err)
	}
	for due := time.After(0); ; {
		select {
		case <-ctx.Done():
			return
		case event := <-events:
			f.takeEvent(ctx, event)
		case <-failures: //nolint:errcheck // whatever it was, events may have been lost
			f.scanSoon()
		case <-f.rescan:
			due = time.After(0)
		case <-due:
			began := time.Now()
			f.scan(ctx)
			due = time.After(max(f.gap, scanShare*time.Since(began)))
		}
	}
}

func (f *finder) takeEvent(ctx context.Context, event fsnotify.Event) {
	name, ok := names.Inside(f.dir, event.Name)
	if !ok {
		return
	}
	if info, err := os.Lstat(event.Name); err == nil && info.IsDir() {
		if event.Has(fsnotify.Create) {
			f.walk(ctx, name)
		}
		return
	}
	f.report(ctx, name)
}

func (f *finder) report(ctx context.Context, name string) {
	select {
	case f.found <- name:
	case <-ctx.Done():
	}
}

func (f *finder) scan(ctx context.Context) {
	// A folder with nothing in it may be a mount point that is not mounted yet.
	if f.walk(ctx, ".") == 0 || time.Since(f.prunedAt) < pruneEvery {
		return
	}
	f.prunedAt = time.Now()
	for after := ""; ctx.Err() == nil; {
		sent, err := f.state.namesAfter(after)
		if err != nil || len(sent) == 0 {
			return // the watcher meets the same failure
		}
		for _, after = range sent {
			if _, err := versionAt(f.dir, after); errors.Is(err, fs.ErrNotExist) {
				f.report(ctx, after)
			}
		}
	}
}

// walk reports the files in a folder and below it, and returns their number.
func (f *finder) walk(ctx context.Context, folder string) (files int) {
	place := filepath.Join(f.dir, folder)
	if place == f.skipped {
		return 0
	}
	// First, so that nothing slips in between.
	if f.notifier != nil {
		err := f.notifier.Add(place)
		if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrPermission) {
			f.cannotWatch(err)
		}
	}
	entries, err := os.ReadDir(place)
	if err != nil && (folder == "." || !errors.Is(err, fs.ErrNotExist)) {
		f.sayOnce(place, "a watched folder cannot be read, and is looked at again later", "error", err)
	}
	for _, entry := range entries {
		switch name := path.Join(folder, entry.Name()); {
		case ctx.Err() != nil:
			return files
		case entry.Name() == asideFolder:
			if err := f.remover.putBackAll(folder); err != nil {
				f.sayOnce(name, "files that were set aside cannot be put back", "folder", name, "error", err)
			}
		case strings.HasPrefix(entry.Name(), "."):
		case entry.IsDir():
			files += f.walk(ctx, name)
		case entry.Type().IsRegular():
			files++
			f.report(ctx, name)
		default:
			f.sayOnce(name, "a link or a special file is not sent", "name", name)
		}
	}
	return files
}

func (f *finder) cannotWatch(err error) {
	f.sayOnce("", "changes are found only by scanning, so they take longer; on Linux, raise the limits in "+
		"/proc/sys/fs/inotify", "error", err)
}

func (f *finder) sayOnce(key, message string, details ...any) {
	if !f.said[key] && len(f.said) < maxComplaints {
		f.said[key] = true
		f.logger.Warn(message, details...)
	}
}
