package watch

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/coherentcast/cfdp/internal/disk"
)

// This file reaches the watched files. Whoever can drop a file must not have us follow a link to another. Anything but
// a regular file counts as not being there. The folder is opened each time, since it may be replaced or mounted over.

func versionAt(dir, name string) (disk.Version, error) {
	info, err := os.Lstat(filepath.Join(dir, name))
	if err != nil {
		return disk.Version{}, err
	}
	if !info.Mode().IsRegular() {
		return disk.Version{}, fs.ErrNotExist
	}
	return disk.VersionOf(info), nil
}

func versionOf(file *os.File) (disk.Version, error) {
	info, err := file.Stat()
	if err != nil {
		return disk.Version{}, err
	}
	return disk.VersionOf(info), nil
}

func openRegular(dir, name string) (*os.File, error) {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	return openRegularIn(root, name)
}

func openRegularIn(root *os.Root, name string) (*os.File, error) {
	named, err := root.Lstat(name)
	if err != nil {
		return nil, err
	}
	if !named.Mode().IsRegular() {
		return nil, fs.ErrNotExist
	}
	file, err := root.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0) // or a named pipe in its place would block
	if err != nil {
		return nil, err
	}
	if opened, err := file.Stat(); err != nil || !os.SameFile(named, opened) {
		file.Close()
		return nil, fs.ErrNotExist
	}
	return file, nil
}
