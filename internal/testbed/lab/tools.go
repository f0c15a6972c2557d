package lab

import (
	"bytes"
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

const toolTimeout = 2 * time.Minute

// findTool also looks in the sbin folders, which are not on an ordinary user's PATH.
func findTool(name string) (string, error) {
	for _, folder := range []string{"", "/usr/sbin", "/sbin"} {
		if path, err := exec.LookPath(filepath.Join(folder, name)); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is not installed: install iproute2, nftables and ethtool", name)
}

// checkAvailable says why no LAN can be built, if none can.
func checkAvailable() error {
	if err := checkIsolated(); err != nil {
		return err
	}
	for _, name := range []string{"ip", "tc", "nft", "ethtool"} {
		if _, err := findTool(name); err != nil {
			return err
		}
	}
	return nil
}

// runTool runs a tool in the calling thread's namespace and returns its standard output.
func runTool(input, name string, args ...string) ([]byte, error) {
	path, err := findTool(name)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), toolTimeout)
	defer cancel()
	var complaint bytes.Buffer
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Stdin = strings.NewReader(input)
	cmd.Stderr = &complaint
	output, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s %s: %w: %s", name, strings.Join(args, " "), err, bytes.TrimSpace(complaint.Bytes()))
	}
	return output, nil
}

// batch collects ip commands, so that one process can run them all.
type batch struct{ lines strings.Builder }

func (b *batch) addf(format string, args ...any) {
	fmt.Fprintf(&b.lines, format+"\n", args...)
}

func (b *batch) run() error {
	_, err := runTool(b.lines.String(), "ip", "-force", "-batch", "-")
	return err
}
