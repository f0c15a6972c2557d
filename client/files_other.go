//go:build !unix

package client

import (
	"errors"
	"io/fs"
	"os"
)

func duplicate(int) (*os.File, error) {
	return nil, errors.ErrUnsupported
}

// isPrivate holds for the temporary folder, which is the user's own here.
func isPrivate(fs.FileInfo) bool { return true }
