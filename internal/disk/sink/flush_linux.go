package sink

import (
	"os"

	"golang.org/x/sys/unix"
)

// startWriting has the system begin on the file's dirty pages, without waiting for them.
func startWriting(file *os.File) {
	_ = unix.SyncFileRange(int(file.Fd()), 0, 0, unix.SYNC_FILE_RANGE_WRITE) // the final sync reports any failure
}

// makeSparse is for systems where a file has holes only if it is told to.
func makeSparse(*os.File, bool) {}

// punchHole makes a range read as zeros without writing them, and reports whether it could.
func punchHole(file *os.File, offset, length int64) bool {
	return unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, length) == nil
}

const syncsAll = true

// flush sends a file to its disk. It is durable once any file there is synced.
func flush(file *os.File) error {
	return file.Sync()
}

// syncAll makes everything on a file's disk durable, which for many small files is far quicker than one by one.
func syncAll(file *os.File) error {
	return unix.Syncfs(int(file.Fd()))
}
