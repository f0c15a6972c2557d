//go:build !linux && !darwin && !windows

package disk

import "os"

// FreeSpace returns the space of the file system that an open file or folder is on. This system does not say.
func FreeSpace(*os.File) Space {
	return Space{}
}
