package watch

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/disk/steady"
	"github.com/coherentcast/cfdp/internal/wire"
)

const ms = time.Millisecond

// rig is a watched folder whose files are sent to a list.
type rig struct {
	t      *testing.T
	dir    string
	state  string
	config Config
	stop   func()
	// during runs while a file is being sent, and its error is the push's.
	during func(name string) error

	mu   sync.Mutex
	sent []string // each as name=content
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	dir, err := filepath.EvalSymlinks(t.TempDir())
	must(t, err)
	r := &rig{t: t, dir: dir, state: filepath.Join(t.TempDir(), "a b?.db"), during: func(string) error { return nil }}
	r.config = Config{
		Dir: dir, Send: r.send, AtOnce: 4, Logger: slog.New(slog.DiscardHandler),
		Times: Times{Look: ms, Quiet: 10 * ms, BlindQuiet: 10 * ms, Scan: time.Hour, FirstRetry: ms, LastRetry: 20 * ms},
	}
	return r
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (r *rig) start() {
	state, err := OpenState(r.state)
	must(r.t, err)
	r.config.State = state
	ctx, cancel := context.WithCancel(r.t.Context())
	ended := make(chan error)
	go func() { ended <- Run(ctx, r.config) }()
	r.stop = sync.OnceFunc(func() {
		cancel()
		must(r.t, errors.Join(<-ended, state.Close()))
	})
	r.t.Cleanup(r.stop)
}

func (r *rig) send(name string, open func() (*os.File, error)) (func() (wire.Ticket, error), error) {
	file, err := open()
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(file)
	return func() (t wire.Ticket, err error) {
		if err := r.during(name); err != nil {
			return t, err
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.sent = append(r.sent, name+"="+string(content))
		t.Layout = wire.Layout{Size: int64(len(content)), BlockSize: 16, StripeBlocks: 1}
		t.Root, err = rootOf(strings.NewReader(string(content)), t.Layout)
		return t, err
	}, err
}

func (r *rig) path(name string) string { return filepath.Join(r.dir, name) }

// write gives a file its content in one step.
func (r *rig) write(name, content string) {
	must(r.t, os.MkdirAll(filepath.Dir(r.path(name)), 0o755))
	must(r.t, os.WriteFile(r.path(".draft"), []byte(content), 0o644))
	must(r.t, os.Rename(r.path(".draft"), r.path(name)))
}

func (r *rig) await(what string, holds func() bool) {
	r.t.Helper()
	for end := time.Now().Add(time.Minute); !holds(); time.Sleep(ms) {
		if time.Now().After(end) {
			r.t.Fatalf("it never came about that %s; sent were %q", what, r.all())
		}
	}
}

func (r *rig) all() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Sorted(slices.Values(r.sent))
}

// wantSent waits for those, and then for a later file, so that anything else would have shown.
func (r *rig) wantSent(want ...string) {
	r.t.Helper()
	r.await("all were sent", func() bool { return len(r.all()) >= len(want) })
	marker := "~" + time.Now().Format("150405.000000000")
	r.write(marker, "")
	r.await("a later file was sent", func() bool { return slices.Contains(r.all(), marker+"=") })
	r.mu.Lock()
	r.sent = slices.DeleteFunc(r.sent, func(s string) bool { return s[0] == '~' })
	r.mu.Unlock()
	if got := r.all(); !slices.Equal(got, want) {
		r.t.Fatalf("sent were %q, want %q", got, want)
	}
}

func (r *rig) awaitGone(name string) {
	r.t.Helper()
	r.await(name+" is gone", func() bool {
		_, err := os.Lstat(r.path(name))
		_, aside := os.Lstat(r.path(filepath.Join(filepath.Dir(name), asideFolder)))
		return err != nil && aside != nil
	})
}

func wantContent(t *testing.T, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Errorf("%s has %q, want %q: %v", path, got, want, err)
	}
}

func TestEachVersionOfEachFileIsSentOnceThroughRestarts(t *testing.T) {
	r := newRig(t)
	r.write("before", "1")
	r.start()
	r.write("new/deep/er", "2")
	r.write(".hidden/a", "no")
	must(t, os.Symlink(r.path("before"), r.path("link")))
	r.wantSent("before=1", "new/deep/er=2")
	r.write("before", "3")
	r.wantSent("before=1", "before=3", "new/deep/er=2")
	r.stop()
	r.write("meanwhile", "4")
	r.start()
	r.wantSent("before=1", "before=3", "meanwhile=4", "new/deep/er=2")
}

func TestOnlyOtherContentBehindTheSameTimeIsSentAgain(t *testing.T) {
	r := newRig(t)
	const long = "more than one chunk of sixteen bytes"
	r.write("mode", long)
	r.write("content", "old")
	r.start()
	r.wantSent("content=old", "mode="+long)
	r.stop()
	info, err := os.Stat(r.path("content"))
	must(t, err)
	r.write("content", "new")
	must(t, errors.Join(os.Chtimes(r.path("content"), info.ModTime(), info.ModTime()), os.Chmod(r.path("mode"), 0o600)))
	r.start()
	r.wantSent("content=new", "content=old", "mode="+long)
}

func TestAFileWaitsForItsWriter(t *testing.T) {
	r := newRig(t)
	r.start()
	file, err := os.Create(r.path("slow"))
	must(t, err)
	defer file.Close()
	reader, err := os.Open(r.path("slow"))
	must(t, err)
	defer reader.Close()
	if _, known := steady.OpenForWriting(reader); !known {
		t.Skip("this file system does not show writers")
	}
	_, err = file.WriteString("half")
	must(t, err)
	r.wantSent()
	_, err = file.WriteString(" and half")
	must(t, errors.Join(err, file.Close()))
	r.wantSent("slow=half and half")
}

func TestAScanFindsAFolderThatWasReplaced(t *testing.T) {
	r := newRig(t)
	r.config.Times.Scan = 10 * ms
	r.start()
	r.wantSent()
	must(t, os.Rename(r.dir, filepath.Join(t.TempDir(), "old")))
	r.write("a", "1")
	r.wantSent("a=1")
}

func TestAFileThatFailsIsKeptAndTriedAgain(t *testing.T) {
	r := newRig(t)
	tries := 0
	r.config.Delete = true
	r.during = func(name string) error {
		if name == "a" && tries < 3 {
			tries++
			wantContent(t, r.path("a"), "1")
			return errors.New("nobody answered")
		}
		return nil
	}
	r.write("a", "1")
	r.start()
	r.wantSent("a=1")
	r.awaitGone("a")
}

func TestAFileThatChangesWhileItIsSentIsNotRemoved(t *testing.T) {
	r := newRig(t)
	r.config.Delete = true
	rewrite := sync.OnceFunc(func() { r.write("a", "2") })
	r.during = func(string) error {
		rewrite()
		return nil
	}
	r.write("a", "1")
	r.start()
	r.wantSent("a=1", "a=2")
	r.awaitGone("a")
}

func TestMovedFilesKeepTheirPathsAndReplaceNothing(t *testing.T) {
	for name, target := range map[string]func(*rig) string{
		"inside":          func(r *rig) string { return r.path("done") },
		"to another disk": otherDisk,
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.config.MoveTo = target(r)
			r.start()
			for _, content := range []string{"1", "2"} {
				r.write("sub/a.txt", content)
				r.awaitGone("sub/a.txt")
			}
			must(t, os.WriteFile(filepath.Join(r.config.MoveTo, "file"), nil, 0o644))
			r.write("file/b", "3")
			r.awaitGone("file/b")
			r.wantSent("file/b=3", "sub/a.txt=1", "sub/a.txt=2")
			wantContent(t, filepath.Join(r.config.MoveTo, "file (1)/b"), "3")
			wantContent(t, filepath.Join(r.config.MoveTo, "sub/a.txt"), "1")
			wantContent(t, filepath.Join(r.config.MoveTo, "sub/a (1).txt"), "2")
		})
	}
}

func otherDisk(r *rig) string {
	dir, err := os.MkdirTemp("/dev/shm", "cfdp-test-")
	if err != nil {
		r.t.Skip("there is no /dev/shm to move to")
	}
	r.t.Cleanup(func() { must(r.t, os.RemoveAll(dir)) })
	return dir
}

func TestWhatACrashLeftAsideIsPutBack(t *testing.T) {
	r := newRig(t)
	r.config.Times.Scan = 10 * ms
	r.write("sub/"+asideFolder+"/a", "aside")
	r.write("sub/a", "newer")
	r.start()
	r.wantSent("sub/a (1)=aside", "sub/a=newer")
}

func TestAFileThatIsOpenedAtTheLastMomentIsNotRemoved(t *testing.T) {
	r := newRig(t)
	r.write("a", "1")
	version, err := versionAt(r.dir, "a")
	must(t, err)
	file, err := os.OpenFile(r.path("a"), os.O_WRONLY, 0)
	must(t, err)
	defer file.Close()
	if err := (&remover{dir: r.dir}).remove("a", version); !errors.Is(err, steady.ErrChanged) {
		t.Errorf("got %v", err)
	}
	wantContent(t, r.path("a"), "1")
}

func TestAStateHasOneWatcherAndOneVersion(t *testing.T) {
	r := newRig(t)
	state, err := OpenState(r.state)
	must(t, err)
	if _, err := OpenState(r.state); err == nil || !strings.Contains(err.Error(), "another process") {
		t.Errorf("a second watcher: %v", err)
	}
	_, err = state.db.Exec("PRAGMA user_version = 2")
	must(t, errors.Join(err, state.Close()))
	if _, err := OpenState(r.state); err == nil || !strings.Contains(err.Error(), "a later release") {
		t.Errorf("a later version: %v", err)
	}
}
