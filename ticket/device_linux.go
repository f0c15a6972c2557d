package ticket

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// measureDevice returns a disk's size. It refuses one that may be written meanwhile,
// since nothing would show that, and the copy would be a mixture.
func measureDevice(device *os.File) (int64, error) {
	claimed, err := os.OpenFile(fmt.Sprintf("/proc/self/fd/%d", device.Fd()), os.O_RDONLY|os.O_EXCL, 0)
	if err == nil {
		claimed.Close()
	} else if errors.Is(err, unix.EBUSY) && !isReadOnly(device) {
		return 0, errors.New("it is mounted or in use, so a copy could be torn; unmount it, mount it read-only, or send a snapshot")
	}
	return device.Seek(0, io.SeekEnd)
}

func isReadOnly(device *os.File) bool {
	var st unix.Stat_t
	if locked, err := unix.IoctlGetUint32(int(device.Fd()), unix.BLKROGET); err == nil && locked != 0 {
		return true
	}
	mounts, err := os.ReadFile("/proc/self/mountinfo")
	if errors.Join(err, unix.Fstat(int(device.Fd()), &st)) != nil {
		return false
	}
	number := fmt.Sprintf("%d:%d", unix.Major(st.Rdev), unix.Minor(st.Rdev))
	for line := range strings.Lines(string(mounts)) {
		// The third field is the device, and the last has the file system's own options.
		if fields := strings.Fields(line); len(fields) > 2 && fields[2] == number {
			return strings.HasPrefix(fields[len(fields)-1]+",", "ro,")
		}
	}
	return false
}
