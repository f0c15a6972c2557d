package disk

import (
	"fmt"
	"os"
)

// ScratchDir is TMPDIR or else, since /tmp is often memory, /var/tmp.
func ScratchDir() string {
	if info, err := os.Stat("/var/tmp"); err == nil && info.IsDir() && os.Getenv("TMPDIR") == "" &&
		canWrite("/var/tmp") == nil {
		return "/var/tmp"
	}
	return os.TempDir()
}

// ScratchFile makes a file in ScratchDir that vanishes when it is closed.
func ScratchFile() (*os.File, error) {
	file, err := os.CreateTemp(ScratchDir(), "cfdp-")
	if err != nil {
		return nil, fmt.Errorf("no room for a temporary file (%w); set TMPDIR to a folder that has some", err)
	}
	_ = os.Remove(file.Name()) // Windows refuses, and is left to clear its temporary folder
	return file, nil
}

// ScratchRoom is how many bytes ScratchDir can take, as [Space.Room] counts them.
func ScratchRoom() int64 {
	dir, err := os.Open(ScratchDir())
	if err != nil {
		return 0 // ScratchFile says why
	}
	defer dir.Close()
	return FreeSpace(dir).Room(0)
}
