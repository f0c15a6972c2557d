package disk

import (
	"os"
	"path/filepath"
)

// StateDir returns the folder in which both programs keep their state. It may not exist yet.
func StateDir() (string, error) {
	if dir := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(dir) {
		return filepath.Join(dir, "cfdp"), nil
	}
	home, err := os.UserHomeDir()
	return filepath.Join(home, ".local", "state", "cfdp"), err
}
