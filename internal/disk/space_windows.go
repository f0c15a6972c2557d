package disk

import (
	"os"
	"path/filepath"

	"golang.org/x/sys/windows"
)

// FreeSpace returns the space of the file system that an open file or folder is on.
func FreeSpace(file *os.File) Space {
	path := file.Name()
	if info, err := file.Stat(); err != nil || !info.IsDir() {
		path = filepath.Dir(path)
	}
	dir, err := windows.UTF16PtrFromString(path)
	var available, total uint64
	if err != nil || windows.GetDiskFreeSpaceEx(dir, &available, &total, nil) != nil {
		return Space{}
	}
	return Space{Free: int64(available), Capacity: int64(total)}
}
