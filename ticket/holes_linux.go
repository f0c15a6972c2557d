package ticket

import (
	"errors"

	"golang.org/x/sys/unix"
)

func (d *diskFile) nextData(offset int64) int64 {
	at, err := unix.Seek(int(d.Fd()), offset, unix.SEEK_DATA)
	if errors.Is(err, unix.ENXIO) && d.Size > 0 {
		return d.Size
	}
	return max(at, offset)
}

// holes is about how much of the file takes no room on its disk.
func (d *diskFile) holes() int64 {
	var st unix.Stat_t
	if unix.Fstat(int(d.Fd()), &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFREG {
		return 0
	}
	return max(st.Size-st.Blocks*512, 0)
}
