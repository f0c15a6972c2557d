package udpcast

import (
	"os"

	"golang.org/x/sys/unix"
)

// takeSingleKeys has a terminal pass keys on without waiting for Enter. Raw mode would also turn Ctrl-C off.
func takeSingleKeys(input *os.File) (restore func(), ours bool) {
	fd := int(input.Fd())
	before, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	if err != nil {
		return func() {}, true // it is no terminal
	}
	if foreground, err := unix.IoctlGetUint32(fd, unix.TIOCGPGRP); err == nil && int(foreground) != unix.Getpgrp() {
		return nil, false // touching it would stop this process
	}
	single := *before
	single.Lflag &^= unix.ICANON | unix.ECHO
	single.Cc[unix.VMIN], single.Cc[unix.VTIME] = 1, 0
	_ = unix.IoctlSetTermios(fd, unix.TCSETS, &single) // then Enter is the key
	return func() { _ = unix.IoctlSetTermios(fd, unix.TCSETS, before) }, true
}
