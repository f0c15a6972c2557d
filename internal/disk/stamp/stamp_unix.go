//go:build linux || darwin

package stamp

import (
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// aclAttribute is Linux's. With one, a mode's group bits bound the list's entries, and are not the group's own.
const aclAttribute = "system.posix_acl_access"

func getAttribute(file *os.File, name string) []byte {
	size, err := unix.Fgetxattr(int(file.Fd()), name, nil)
	if err != nil || size == 0 {
		return nil
	}
	value := make([]byte, size)
	size, err = unix.Fgetxattr(int(file.Fd()), name, value)
	if err != nil {
		return nil
	}
	return value[:size]
}

// setAttribute removes it for no value, since a new file may have one from its folder.
func setAttribute(file *os.File, name string, value []byte) {
	if value == nil {
		_ = unix.Fremovexattr(int(file.Fd()), name)
	} else {
		_ = unix.Fsetxattr(int(file.Fd()), name, value, 0)
	}
}

// passOwner reports whether the file has at least the old one's group.
func passOwner(fresh *os.File, old fs.FileInfo) bool {
	st := old.Sys().(*syscall.Stat_t)
	return fresh.Chown(int(st.Uid), int(st.Gid)) == nil || fresh.Chown(-1, int(st.Gid)) == nil
}
