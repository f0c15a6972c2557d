//go:build unix

package client

import (
	"fmt"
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
