//go:build !linux

package steady

import (
	"errors"
	"io/fs"
	"os"
)

// MayBeWritten reports whether a file's bytes could change while its times do not. This system cannot rule that out.
func MayBeWritten(*os.File, fs.FileInfo) bool { return true }

type watch struct{}

func watchWriters(*os.File) *watch { return nil }
func (*watch) fired() bool         { return false }
func (*watch) close()              {}

type disk struct{}

func openDisk(*os.File) (*disk, error) {
	return nil, errors.New("disks are read directly only on Linux; pipe it in as \"-\", with --name")
}

func (*disk) counts() bool    { return false }
func (*disk) version() uint64 { return 0 }
func (*disk) written() bool   { return false }
func (*disk) close()          {}
