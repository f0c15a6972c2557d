package udp

import (
	"errors"
	"net"
	"syscall"

	"golang.org/x/sys/windows"
)

func share(raw syscall.RawConn) error {
	return control(raw, func(fd uintptr) error {
		return windows.SetsockoptInt(windows.Handle(fd), windows.SOL_SOCKET, windows.SO_REUSEADDR, 1)
	})
}

// A shared bind to a port that another socket holds alone is denied, not reported as in use.
func isAddressInUse(err error) bool {
	return errors.Is(err, windows.WSAEADDRINUSE) || errors.Is(err, windows.WSAEACCES)
}

// Windows cannot bind a group's address.
func listen(o Options) (*net.UDPConn, error) {
	return listenWildcard(o)
}
