//go:build unix

package client

import (
	"fmt"
	"math"
	"os"

	"golang.org/x/sys/unix"
)

func duplicate(descriptor int) (*os.File, error) {
	fd, err := unix.FcntlInt(uintptr(descriptor), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("cannot write descriptor %d: %w", descriptor, err)
	}
	return os.NewFile(uintptr(fd), fmt.Sprint("/dev/fd/", descriptor)), nil
}

func openFileLimit() int {
	var limit unix.Rlimit
	_ = unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) // 0 is taken for a low one
	return int(min(limit.Cur, math.MaxInt32))
}
