// Package scratch makes files that vanish when they are closed.
package scratch

import (
	"fmt"
	"os"
)

// Dir is TMPDIR or else, since /tmp is often memory, /var/tmp.
func Dir() string {
	if info, err := os.Stat("/var/tmp"); err == nil && info.IsDir() && os.Getenv("TMPDIR") == "" {
		return "/var/tmp"
	}
	return os.TempDir()
}

// File makes one in Dir.
func File() (*os.File, error) {
	file, err := os.CreateTemp(Dir(), "cfdp-")
	if err != nil {
		return nil, fmt.Errorf("no room for a temporary file (%w); set TMPDIR to a folder that has some", err)
	}
	_ = os.Remove(file.Name()) // Windows refuses, and is left to clear its temporary folder
	return file, nil
}
