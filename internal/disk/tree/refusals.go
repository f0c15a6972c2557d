package tree

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"github.com/coherentcast/cfdp/internal/disk"
)

// This file tells the faults that cost one entry from those that end the unpacking.

var (
	errBadName  = errors.New("this system cannot hold it")
	errCollides = errors.New("this system takes it for the same name as another")
	errNoFolder = errors.New("its folder could not be made")
	errFileSize = errors.New("this disk holds no file so large")
)

// maxFATFile is the largest file on FAT32.
const maxFATFile = 1<<32 - 1

// refusalFor explains an error in making an entry. It returns nil if the fault is not that entry's own.
func refusalFor(err error) error {
	_, linking := errors.AsType[*os.LinkError](err)
	switch {
	case err == nil, disk.IsFull(err), errors.Is(err, syscall.EIO):
		return nil
	case errors.Is(err, fs.ErrExist):
		return errCollides
	// The stage is our own, so "not found" and "not permitted" are a driver's ways to refuse a name.
	case linking, errors.Is(err, errBadName), disk.IsBadName(err),
		errors.Is(err, fs.ErrNotExist), errors.Is(err, fs.ErrPermission):
		return errBadName
	}
	return nil
}

// tooLarge reports whether writing a file failed for its size. Some drivers call a FAT disk full for that.
func tooLarge(e *Entry, err error) bool {
	return disk.IsTooLarge(err) || disk.IsFull(err) && e.Size > maxFATFile
}

func (u *Unpacker) refuse(e *Entry, why error) {
	u.refused[e.Path] = true
	if len(u.Problems) < maxNamed {
		u.Problems = append(u.Problems, fmt.Sprintf("%s (%v)", e.Path, disk.Cause(why)))
	}
	u.Refused++
}

func (u *Unpacker) forgetRefusals() {
	u.refused, u.Problems, u.Refused = map[string]bool{}, nil, 0
}
