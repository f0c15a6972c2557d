package disk

import (
	"errors"
	"io/fs"
	"os"
	"slices"
)

// IsFull reports whether an error says that the disk, or the user's share of it, is full.
func IsFull(err error) bool { return isAny(err, fullErrors) }

// IsBadName reports whether an error says that the file system holds no such name, for its length or its letters.
func IsBadName(err error) bool { return isAny(err, badNameErrors) }

// IsTooLarge reports whether an error says that the file system holds no file of that size.
func IsTooLarge(err error) bool { return errors.Is(err, errTooLarge) }

// IsOtherMount reports whether an error says that a rename would cross file systems.
func IsOtherMount(err error) bool { return errors.Is(err, errOtherMount) }

func isAny(err error, kinds []error) bool {
	return slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(err, kind) })
}

// Cause returns the system's own error, without the names of hidden files that mean nothing to the user.
func Cause(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	if linkErr, ok := errors.AsType[*os.LinkError](err); ok {
		return linkErr.Err
	}
	return err
}
