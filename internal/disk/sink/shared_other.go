//go:build !linux && !darwin

package sink

import "os"

// mayBeShared is false on Windows, whose locks a file server enforces.
func mayBeShared(*os.File) bool { return false }
