package lab

import (
	"context"
	"fmt"
	"io/fs"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"time"
)

// buildTimeout allows for compiling SQLite on a slow machine.
const buildTimeout = 15 * time.Minute

var builds = struct {
	sync.Mutex
	outcome map[string]error
}{outcome: map[string]error{}}

// Build compiles ./cmd/... of the module around the working folder into dir, once for each dir.
func Build(dir string) error {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	builds.Lock()
	defer builds.Unlock()
	if _, done := builds.outcome[dir]; !done {
		builds.outcome[dir] = build(dir)
	}
	return builds.outcome[dir]
}

func build(dir string) error {
	ctx, cancel := context.WithTimeout(context.Background(), buildTimeout)
	defer cancel()
	output, err := exec.CommandContext(ctx, "go", "env", "GOMOD").Output()
	if err != nil {
		return fmt.Errorf("find the module: %w; put go on PATH", err)
	}
	root := filepath.Dir(strings.TrimSpace(string(output)))
	// Linking is the part that is never cached, and takes much longer with debugging information.
	cmd := exec.CommandContext(ctx, "go", "build", "-ldflags=-w", "-o", dir+string(filepath.Separator), "./cmd/...")
	cmd.Dir = root
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("go build in %s: %w; the lab is offline: if a module is missing, run go mod download\n%s",
			root, err, output)
	}
	dependOnSources(root)
	return nil
}

// dependOnSources lists the module's folders. go test caches a result until something that the test
// itself opened changes, and would otherwise miss an edit to the commands.
func dependOnSources(root string) {
	_ = filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != root && strings.HasPrefix(entry.Name(), ".") {
			return filepath.SkipDir
		}
		return nil
	})
}
