package main

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"time"
)

// setting is kept with each result, because courses can be measured apart.
type setting struct {
	Date    string `json:"date"`
	CPU     string `json:"cpu"`
	Kernel  string `json:"kernel"`
	Version string `json:"version,omitempty"` // a peer's package
	Flags   string `json:"flags,omitempty"`   // cfdp's extra flags
}

func (b *bench) setting(tool string) setting {
	processors, _ := os.ReadFile("/proc/cpuinfo")
	_, model, _ := strings.Cut(string(processors), "model name\t: ")
	model, _, _ = strings.Cut(model, "\n")
	release, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	kernel, _, _ := strings.Cut(strings.TrimSpace(string(release)), "-")
	s := setting{
		Date:   time.Now().Format(time.DateOnly),
		CPU:    fmt.Sprintf("%d cores of %s", runtime.NumCPU(), cmp.Or(model, runtime.GOARCH)),
		Kernel: "Linux " + kernel,
	}
	if tool == cfdp {
		s.Flags = strings.Join(slices.Concat(b.serverFlags, b.clientFlags), " ")
		return s
	}
	name := strings.TrimSuffix(tool, "-fec")
	if tool == norm {
		name = "libnorm1"
	}
	version, _ := exec.Command("dpkg-query", "--show", "--showformat=${Version}", name).Output()
	s.Version = name + " " + cmp.Or(string(version), "of unknown version")
	return s
}
