package disk

import (
	"syscall"

	"golang.org/x/sys/windows"
)

// Windows has codes of its own, which Go does not match to ENOSPC and the like.

const errTooLarge, errOtherMount = windows.ERROR_FILE_TOO_LARGE, windows.ERROR_NOT_SAME_DEVICE

var (
	fullErrors = []error{windows.ERROR_DISK_FULL, windows.ERROR_HANDLE_DISK_FULL, windows.ERROR_DISK_QUOTA_EXCEEDED}

	badNameErrors = []error{
		windows.ERROR_INVALID_NAME, windows.ERROR_BAD_PATHNAME, windows.ERROR_FILENAME_EXCED_RANGE,
		syscall.ENAMETOOLONG, syscall.EINVAL, // from os.Root itself
	}
)
