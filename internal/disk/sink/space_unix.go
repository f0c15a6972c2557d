//go:build linux || darwin

package sink

import (
	"os"

	"golang.org/x/sys/unix"
)

// freeSpace is how much more the file's disk can take. Some file systems, such as ramfs, give no capacity.
func freeSpace(file *os.File) (free, capacity int64) {
	var st unix.Statfs_t
	if err := unix.Fstatfs(int(file.Fd()), &st); err != nil {
		return 0, 0
	}
	return int64(st.Bavail) * int64(st.Bsize), int64(st.Blocks) * int64(st.Bsize) //nolint:unconvert // the fields' types differ between systems
}
