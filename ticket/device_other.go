//go:build !linux

package ticket

import (
	"errors"
	"os"
)

func measureDevice(*os.File) (int64, error) {
	return 0, errors.New("disks are read directly only on Linux; pipe it in as \"-\", with --name")
}
