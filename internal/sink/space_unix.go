//go:build linux || darwin

package sink

import (
	"os"

	"golang.org/x/sys/unix"
)

// freeSpace is how much more the file's disk can take. Some file systems, such as ramfs, do not say.
func freeSpace(file *os.File) (octets int64, known bool) {
	var st unix.Statfs_t
	if err := unix.Fstatfs(int(file.Fd()), &st); err != nil || st.Blocks == 0 {
		return 0, false
	}
	return int64(st.Bavail) * int64(st.Bsize), true //nolint:unconvert // the fields' types differ between systems
}
