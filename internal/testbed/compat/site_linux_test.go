package compat

// Where the fixtures are made and opened, and what the recipe and the tests share.

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
	"github.com/coherentcast/cfdp/server"
)

const (
	// The state file holds absolute paths, so fixtures are always made and opened at site. It lies on a file system
	// that only the tests' own mount namespace has.
	siteMount = "/var/spool"
	site      = siteMount + "/cfdp/"
	stateFile = site + "state/state.db"

	loopback = "127.0.0.1"
	// smallBlocks lets a small file have several stripes.
	smallBlocks = 64
	// patience only bounds a wait that is about to fail.
	patience = 90 * time.Second
)

func TestMain(m *testing.M) {
	_ = lab.Isolate() // a failure makes the tests that need it skip
	os.Exit(m.Run())
}

func mountEmptySite(t *testing.T) {
	t.Helper()
	lab.MountEmpty(t, siteMount)
	must(t, os.Mkdir(site, 0o755))
	t.Setenv("XDG_STATE_HOME", t.TempDir())
}

// forEachRelease runs a test with a copy of each release's fixtures at site.
func forEachRelease(t *testing.T, test func(*testing.T)) {
	releases, err := filepath.Glob("testdata/v*")
	if err != nil || len(releases) == 0 {
		t.Fatalf("no fixtures: %v", err)
	}
	for _, release := range releases {
		t.Run(filepath.Base(release), func(t *testing.T) {
			mountEmptySite(t)
			must(t, os.CopyFS(site, os.DirFS(release)))
			test(t)
		})
	}
}

func bounded(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

var sizes = map[string]int{
	"notes.txt": 300, "slides.pdf": 500, "draft.txt": 100, "update.bin": 30_000, "kit/bin/run": 200,
	"image.bin": 45_000, "policy.txt": 150, "first.bin": 400, "plan.bin": 12_000,
}

// contentOf gives the bytes of each file that the fixtures speak of.
func contentOf(name string) []byte {
	content := make([]byte, sizes[name])
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(name))).Read(content) // it never fails
	return content
}

func write(t *testing.T, path string, content []byte) string {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(t, os.WriteFile(path, content, 0o644))
	return path
}

// wantArrived checks the bytes of a file under a folder of the site.
func wantArrived(t *testing.T, folder, name string) {
	t.Helper()
	if got, want := read(t, site+folder+"/"+name), contentOf(name); len(want) == 0 || !bytes.Equal([]byte(got), want) {
		t.Errorf("%s/%s has %d bytes that are not the %d sent", folder, name, len(got), len(want))
	}
}

func startServer(t *testing.T, config server.Config) *server.Server {
	t.Helper()
	config.Interface, config.BlockSize = loopback, smallBlocks
	s, err := server.Start(config)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

// listener receives into the site's folder of its own name.
type listener struct {
	stop   func()
	ended  chan error
	failed chan error // has the first file's failure
}

func listen(t *testing.T, config client.Config, options client.ListenOptions) listener {
	t.Helper()
	ctx, cancel := context.WithCancel(bounded(t))
	l, ready := listener{ended: make(chan error, 1), failed: make(chan error, 1)}, make(chan struct{})
	config.Interface, config.OnEvent = loopback, func(e client.Event) {
		if e.Kind == client.Ready {
			close(ready)
		} else if e.Kind == client.Failed && len(l.failed) == 0 {
			l.failed <- e.Err
		}
	}
	go func() {
		l.ended <- client.Listen(ctx, config, site+config.Name, options)
		close(l.ended)
	}()
	l.stop = func() {
		cancel()
		if err := <-l.ended; err != nil && !errors.Is(err, context.Canceled) {
			t.Errorf("%s ended with %v", config.Name, err)
		}
	}
	t.Cleanup(l.stop)
	select {
	case <-ready:
	case err := <-l.ended:
		t.Fatalf("%s did not listen: %v", config.Name, err)
	}
	return l
}
