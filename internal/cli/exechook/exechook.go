// Package exechook runs the command of 'cfdpcln listen --exec' on a file that has arrived.
package exechook

import (
	"context"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"
	"unicode"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/internal/disk/names"
)

// stopWait is how long a command has to end by itself once the listener is stopped.
const stopWait = 5 * time.Second

// Run gives the shell the user's own words and nothing else. What the sender chose is in variables.
func Run(ctx context.Context, line string, file client.File) error {
	shell := []string{"/bin/sh", "-c", line}
	if runtime.GOOS == "windows" {
		// Not cmd.exe, which would read a variable's value as part of the command.
		shell = []string{"powershell", "-NoProfile", "-NonInteractive", "-Command", line}
	}
	command := exec.CommandContext(ctx, shell[0], shell[1:]...)
	command.Env = append(os.Environ(), environment(file)...)
	command.Stdout, command.Stderr = os.Stderr, os.Stderr // standard output is for our events
	command.Cancel, command.WaitDelay = func() error { return command.Process.Signal(syscall.SIGTERM) }, stopWait
	if err := command.Run(); err != nil {
		return fmt.Errorf("the file arrived, but the --exec command failed: %w", err)
	}
	return nil
}

func environment(file client.File) []string {
	path, _ := names.Absolute(file.Path) // so that it cannot be taken for an option
	variables := []string{
		"CFDP_FILE_PATH=" + path, "CFDP_FILE_NAME=" + file.Name, fmt.Sprint("CFDP_FILE_SIZE=", file.Size),
		fmt.Sprint("CFDP_FILE_CHANGED=", !file.UpToDate || file.Retry),
		"CFDP_FILE_SENDER=" + file.Server.Addr().String(),
	}
	for _, key := range slices.Sorted(maps.Keys(file.Meta)) {
		name := strings.Map(func(r rune) rune {
			if r < unicode.MaxASCII && (unicode.IsLetter(r) || unicode.IsDigit(r)) {
				return unicode.ToUpper(r)
			}
			return '_'
		}, key)
		variables = append(variables, "CFDP_META_"+name+"="+strings.ReplaceAll(file.Meta[key], "\x00", ""))
	}
	return variables
}
