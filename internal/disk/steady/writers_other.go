//go:build !linux

package steady

import (
	"errors"
	"io/fs"
	"os"
)

// MayBeWritten reports whether a file's bytes could change while its times do not. This system cannot rule that out.
func MayBeWritten(*os.File, fs.FileInfo) bool { return true }

// OpenForWriting reports whether a process has a file open to write to it. This system does not say.
func OpenForWriting(*os.File) (open, known bool) { return false, false }

type watch struct{}

func watchWriters(*os.File) *watch { return nil }
func (*watch) fired() bool         { return false }
func (*watch) close()              {}

type device struct{}

func openDevice(*os.File) (*device, error) {
	return nil, errors.New("disks are read directly only on Linux; pipe it in as \"-\", with --name")
}

func (*device) seesAllWrites() bool { return false }
func (*device) version() uint64     { return 0 }
func (*device) written() bool       { return false }
func (*device) close()              {}

func isInMemory(*os.File) bool { return false }
