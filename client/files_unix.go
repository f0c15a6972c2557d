//go:build unix

package client

import (
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

func duplicate(descriptor int) (*os.File, error) {
	fd, err := unix.FcntlInt(uintptr(descriptor), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("cannot write descriptor %d: %w", descriptor, err)
	}
	return os.NewFile(uintptr(fd), fmt.Sprint("/dev/fd/", descriptor)), nil
}

// isPrivate reports whether a folder is this user's alone.
func isPrivate(info fs.FileInfo) bool {
	return int(info.Sys().(*syscall.Stat_t).Uid) == os.Geteuid() && info.Mode().Perm()&0o077 == 0
}
