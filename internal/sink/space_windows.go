package sink

import (
	"os"
	"path/filepath"

	"golang.org/x/sys/windows"
)

// freeSpace is how much more the file's disk can take.
func freeSpace(file *os.File) (octets int64, known bool) {
	dir, err := windows.UTF16PtrFromString(filepath.Dir(file.Name()))
	var free uint64
	if err != nil || windows.GetDiskFreeSpaceEx(dir, &free, nil, nil) != nil {
		return 0, false
	}
	return int64(free), true
}
