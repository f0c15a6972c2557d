package send

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/cli/udpcast"
)

// This file says whether a session is the next part of a series. Callers send a disk's partitions in turn on one port,
// and a machine that has missed one must not take the next in its place.

const (
	// seriesGap is the longest pause between two parts.
	seriesGap = 30 * time.Second
	// typedGap is that for a shell at which somebody types. Nobody starts the next command by hand so soon.
	typedGap = 500 * time.Millisecond
)

// lastRun is what a sender leaves for the next.
type lastRun struct {
	udpcast.Session
	Shell   int       `json:"shell"`          // the process of the shell that ran it, or 0
	Content string    `json:"content"`        // a hash of how that began, or empty
	Ended   time.Time `json:"ended,omitzero"` // zero if it was killed
}

// caller is what runs this process.
type caller struct {
	shell int // its process, or 0 if it is no shell
	self  int // a shell gives its own process to its last command
	typed bool
}

// sessionAfter continues the series if the same shell has just sent something else. To send the same again is a repeat
// for other machines.
func (c caller) sessionAfter(last lastRun, now time.Time, content string) udpcast.Session {
	gap := seriesGap
	if c.typed {
		gap = typedGap
	}
	sameShell := last.Shell != 0 && (last.Shell == c.shell || last.Shell == c.self)
	soon := now.Sub(last.Ended).Abs() < gap || last.Ended.IsZero() && !c.typed
	if sameShell && soon && (content != last.Content || content == "") {
		return udpcast.Session{Series: last.Series, Part: last.Part + 1}
	}
	return udpcast.Session{Series: rand.Text(), Part: 1}
}

// findCaller looks past programs that only wrap a command. It finds a shell only on Linux.
func findCaller() caller {
	const mostWrappers = 4
	c := caller{self: os.Getpid()}
	for pid, depth := os.Getppid(), 0; pid > 0 && depth < mostWrappers; depth++ {
		path, _ := os.Readlink(fmt.Sprintf("/proc/%d/exe", pid)) // then it is not known to be a shell
		parent, group := relativesOf(pid)
		switch name := filepath.Base(path); {
		case strings.HasSuffix(name, "sh"), name == "busybox":
			// Only an interactive shell gives each command a process group. A wrapper may too.
			_, ownGroup := relativesOf(c.self)
			c.shell, c.typed = pid, depth == 0 && group != ownGroup
			return c
		case !slices.Contains([]string{"sudo", "timeout", "time"}, name):
			return c
		}
		pid = parent
	}
	return c
}

// relativesOf returns a process's parent and its group, or zeros.
func relativesOf(pid int) (parent, group int) {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	var state string
	_, _ = fmt.Sscan(string(stat[bytes.LastIndexByte(stat, ')')+1:]), &state, &parent, &group) // its name comes before
	return parent, group
}
