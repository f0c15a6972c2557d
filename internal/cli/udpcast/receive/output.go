package receive

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/coherentcast/cfdp/internal/cli/udpcast"
	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/disk/names"
)

// filter is the command of --pipe, and the file or standard output that it writes to. Neither is touched until there
// is something to write, and a regular file is replaced only once the command has succeeded.
type filter struct {
	command *exec.Cmd
	path    string

	start  func() error
	finish func() error
	input  io.WriteCloser
	output *os.File
	draft  atomic.Pointer[string] // the name of the output, if that is to take the path's place
}

func newFilter(command *exec.Cmd, path string) *filter {
	f := &filter{command: command, path: path, output: os.Stdout}
	f.start, f.finish = sync.OnceValue(f.run), sync.OnceValue(f.wait)
	return f
}

func (f *filter) run() (err error) {
	if f.path != "" {
		f.output, err = f.open()
		if err != nil {
			return err
		}
	}
	f.command.Stdout = f.output
	f.input, err = f.command.StdinPipe()
	if err != nil {
		return err
	}
	return f.command.Start()
}

func (f *filter) open() (*os.File, error) {
	old, err := os.Stat(f.path)
	if err == nil && !old.Mode().IsRegular() {
		return os.OpenFile(f.path, os.O_WRONLY, 0)
	}
	mode := fs.FileMode(0o644)
	if err == nil {
		mode = old.Mode().Perm()
	}
	f.path = names.Resolve(f.path)
	draft := filepath.Join(filepath.Dir(f.path), "."+rand.Text()[:8]+".cfdp-pipe")
	f.draft.Store(&draft)
	return os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
}

// discard removes an output that has not taken its place.
func (f *filter) discard() {
	if draft := f.draft.Load(); draft != nil {
		_ = os.Remove(*draft) // it is gone if it has
	}
}

// Write implements io.Writer.
func (f *filter) Write(p []byte) (int, error) {
	if err := f.start(); err != nil {
		return 0, err
	}
	n, err := f.input.Write(p)
	if err != nil {
		err = cmp.Or(f.finish(), err)
	}
	return n, err
}

// wait ends the command's input, and returns once its output is stored. As in udpcast, its status becomes ours.
func (f *filter) wait() error {
	if err := f.start(); err != nil {
		return err
	}
	f.input.Close()
	err := f.command.Wait()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return udpcast.StatusError{Status: max(exit.ExitCode(), 1), Err: fmt.Errorf("the command of --pipe failed: %w", err)}
	}
	if info, statErr := f.output.Stat(); err == nil && statErr == nil && udpcast.IsFileOrDisk(info) {
		err = disk.SyncIfSupported(f.output)
	}
	if draft := f.draft.Load(); err == nil && draft != nil {
		f.output.Close() // it is synced
		return os.Rename(*draft, f.path)
	}
	return err
}
