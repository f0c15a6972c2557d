package udpcast

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// mostAncestors bounds the search for a shell.
const mostAncestors = 16

// Caller is the script that runs this process.
type Caller struct {
	Shell int  // its process, or 0 if there is none
	Typed bool // it is an interactive shell
	// Below are the processes from this one up to the shell. A shell gives its own process to its last command.
	Below []int
}

// Is reports whether a shell that ran an earlier command runs this one too.
func (c Caller) Is(shell int) bool {
	return shell != 0 && (shell == c.Shell || slices.Contains(c.Below, shell))
}

// FindCaller looks past subshells, and programs that only wrap a command. It finds a shell only on Linux.
func FindCaller() Caller {
	var c Caller
	for p := processOf(os.Getpid()); p.parent > 0 && len(c.Below) < mostAncestors; {
		parent := processOf(p.parent)
		isCopy := parent.isShell() && parent.commandLine == p.commandLine
		if p.isShell() && !isCopy {
			break
		}
		c.Below = append(c.Below, p.id)
		switch {
		case parent.isShell():
			// Only an interactive shell gives each command a process group. A wrapper may too.
			c.Shell, c.Typed = parent.id, parent.group != p.group && !p.isWrapper()
		case !parent.isWrapper():
			return c
		}
		p = parent
	}
	return c
}

type process struct {
	id, parent, group    int
	program, commandLine string
}

// processOf leaves empty what it may not read.
func processOf(id int) process {
	p, folder := process{id: id}, fmt.Sprint("/proc/", id)
	stat, _ := os.ReadFile(folder + "/stat")
	var state string
	_, _ = fmt.Sscan(string(stat[bytes.LastIndexByte(stat, ')')+1:]), &state, &p.parent, &p.group) // its name comes before
	path, _ := os.Readlink(folder + "/exe")
	commandLine, _ := os.ReadFile(folder + "/cmdline")
	p.program, p.commandLine = filepath.Base(path), string(commandLine)
	return p
}

func (p process) isShell() bool {
	return strings.HasSuffix(p.program, "sh") || p.program == "busybox"
}

func (p process) isWrapper() bool {
	return slices.Contains([]string{"sudo", "timeout", "time"}, p.program)
}
