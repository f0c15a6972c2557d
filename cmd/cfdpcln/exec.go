package main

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
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/disk/names"
)

// stopWait is how long a command has to end by itself once the listener is stopped.
const stopWait = 5 * time.Second

// execHook runs the user's command after each delivery.
type execHook struct {
	command   string
	untrusted bool
}

func (h execHook) attach(options *client.ListenOptions, config client.Config, to listenTarget) error {
	switch {
	case h.command == "" && h.untrusted:
		return cli.Usagef("--exec-untrusted is for --exec")
	case h.command == "":
		return nil
	case to.isStdout():
		return cli.Usagef("--exec needs a file to work on; use --dir, or pipe --stdout into the command")
	case config.Trust == "" && config.Key == "" && !h.untrusted:
		return cli.Usagef("--exec would act on whatever anybody on the network sends; add --trust or --key-file, or accept that with --exec-untrusted")
	}
	options.OnDelivery = h.run
	return nil
}

// run gives the shell the user's own words and nothing else. What the sender chose is in variables.
func (h execHook) run(ctx context.Context, file client.File) error {
	shell := []string{"/bin/sh", "-c", h.command}
	if runtime.GOOS == "windows" {
		// Not cmd.exe, which would read a variable's value as part of the command.
		shell = []string{"powershell", "-NoProfile", "-NonInteractive", "-Command", h.command}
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
		fmt.Sprint("CFDP_FILE_CHANGED=", !file.UpToDate || file.Retry), "CFDP_FILE_SENDER=" + file.Server.Addr().String(),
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
