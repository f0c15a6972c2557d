package sink

import (
	"os"

	"golang.org/x/sys/unix"
)

// startWriting has the system begin on the file's dirty pages, without waiting for them.
func startWriting(file *os.File) {
	_ = unix.SyncFileRange(int(file.Fd()), 0, 0, unix.SYNC_FILE_RANGE_WRITE) // the final sync reports any failure
}
