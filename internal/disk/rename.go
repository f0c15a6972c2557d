package disk

import (
	"errors"
	"io/fs"
	"os"
)

// RenameIfFree renames a file, or returns fs.ErrExist if the new name is taken.
// A hard link makes that atomic. On a file system that has none, it checks first and then renames.
func RenameIfFree(root *os.Root, from, to string) error {
	err := root.Link(from, to)
	if err == nil {
		return root.Remove(from)
	}
	if _, statErr := root.Lstat(to); statErr == nil || errors.Is(err, fs.ErrExist) {
		return fs.ErrExist
	}
	return root.Rename(from, to)
}
