package sink

import (
	"os"

	"golang.org/x/sys/unix"
)

func startWriting(*os.File) {}

func makeSparse(*os.File, bool) {}

func punchHole(*os.File, int64, int64) bool {
	return false
}

const syncsAll = false

// flush hands a file's data to the drive. Sync would also empty the drive's whole cache, which takes far longer.
func flush(file *os.File) error {
	for {
		if err := unix.Fsync(int(file.Fd())); err != unix.EINTR { //nolint:errorlint // it is never wrapped
			return err
		}
	}
}

// syncAll makes all that was flushed to a file's disk durable: Sync is F_FULLFSYNC here, and fcntl(2) promises that.
func syncAll(file *os.File) error {
	return file.Sync()
}
