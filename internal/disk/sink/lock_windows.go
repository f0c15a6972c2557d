package sink

import (
	"io/fs"
	"os"

	"golang.org/x/sys/windows"
)

const renamesOpenFiles = false

// lock reports whether no other process holds the file. It locks a byte past any data, since these locks are
// mandatory.
func lock(file *os.File) bool {
	const flags = windows.LOCKFILE_EXCLUSIVE_LOCK | windows.LOCKFILE_FAIL_IMMEDIATELY
	at := &windows.Overlapped{OffsetHigh: 1 << 30}
	return windows.LockFileEx(windows.Handle(file.Fd()), flags, 0, 1, 0, at) == nil
}

func isOwnFile(info fs.FileInfo) bool {
	return info.Mode().IsRegular()
}

func isOwn(fs.FileInfo) bool {
	return true
}

func sameDisk(_, _ fs.FileInfo) bool {
	return true
}
