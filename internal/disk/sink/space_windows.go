package sink

import (
	"os"
	"path/filepath"

	"golang.org/x/sys/windows"
)

// freeSpace is how much more the file's disk can take.
func freeSpace(file *os.File) (free, capacity int64) {
	dir, err := windows.UTF16PtrFromString(filepath.Dir(file.Name()))
	var available, total uint64
	if err != nil || windows.GetDiskFreeSpaceEx(dir, &available, &total, nil) != nil {
		return 0, 0
	}
	return int64(available), int64(total)
}
