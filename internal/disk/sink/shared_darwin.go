package sink

import (
	"os"

	"golang.org/x/sys/unix"
)

func mayBeShared(dir *os.File) bool {
	var system unix.Statfs_t
	return unix.Fstatfs(int(dir.Fd()), &system) == nil && system.Flags&unix.MNT_LOCAL == 0
}
