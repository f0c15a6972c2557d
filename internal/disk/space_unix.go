//go:build linux || darwin

package disk

import (
	"os"

	"golang.org/x/sys/unix"
)

// FreeSpace returns the space of the file system that an open file or folder is on.
func FreeSpace(file *os.File) Space {
	var st unix.Statfs_t
	if err := unix.Fstatfs(int(file.Fd()), &st); err != nil {
		return Space{}
	}
	blockSize := int64(st.Bsize) //nolint:unconvert // its type differs between systems
	return Space{
		Free: int64(st.Bavail) * blockSize, Capacity: int64(st.Blocks) * blockSize,
		// Some drivers count only the files that exist, and so always give none as free.
		FreeFiles: int64(st.Ffree), LimitsFiles: st.Files > 0 && int64(st.Ffree) > 0,
	}
}
