//go:build unix

package udp

import (
	"errors"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

func share(raw syscall.RawConn) error {
	return control(raw, shareDescriptor)
}

func shareDescriptor(fd uintptr) error {
	err := unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
	if err == nil && runtime.GOOS == "darwin" {
		// There, two sockets on the wildcard address need this too.
		err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEPORT, 1)
	}
	return err
}

func isAddressInUse(err error) bool {
	return errors.Is(err, unix.EADDRINUSE)
}
