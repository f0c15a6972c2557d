package receive

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"sync"

	"github.com/coherentcast/cfdp/internal/cli/udpcast"
	"github.com/coherentcast/cfdp/internal/disk"
)

// filter is the command of --pipe, and the file or standard output that it writes to. Neither is touched until there
// is something to write.
type filter struct {
	command *exec.Cmd
	path    string

	start  func() error
	finish func() error
	input  io.WriteCloser
	output *os.File
}

func newFilter(command *exec.Cmd, path string) *filter {
	f := &filter{command: command, path: path, output: os.Stdout}
	f.start, f.finish = sync.OnceValue(f.run), sync.OnceValue(f.wait)
	return f
}

func (f *filter) run() (err error) {
	if f.path != "" {
		f.output, err = os.OpenFile(f.path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o644)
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
	if info, statErr := f.output.Stat(); err == nil && statErr == nil &&
		(info.Mode().IsRegular() || info.Mode().Type() == fs.ModeDevice) {
		return disk.SyncIfSupported(f.output)
	}
	return err
}
