package disk

import (
	"errors"
	"io/fs"
	"os"
	"runtime"
	"syscall"
)

// SyncDir makes the names in a folder durable, as is needed after a rename. Having no way to do so is not an error.
func SyncDir(root *os.Root, name string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	dir, err := root.Open(name)
	if errors.Is(err, fs.ErrPermission) {
		return nil // a drop box may be written but not opened
	}
	if err != nil {
		return err
	}
	defer dir.Close()
	return SyncIfSupported(dir)
}

// SyncIfSupported syncs a file. It is not an error if the file or its file system cannot be synced at all.
func SyncIfSupported(file *os.File) error {
	if err := file.Sync(); !errors.Is(err, syscall.EINVAL) && !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	return nil
}
