// Package statedir finds the folder in which both programs keep their state.
package statedir

import (
	"os"
	"path/filepath"
)

// Path returns the folder, which may not exist yet.
func Path() (string, error) {
	if dir := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(dir) {
		return filepath.Join(dir, "cfdp"), nil
	}
	home, err := os.UserHomeDir()
	return filepath.Join(home, ".local", "state", "cfdp"), err
}
