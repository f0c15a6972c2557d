//go:build !windows

package disk

import "syscall"

const errTooLarge, errOtherMount = syscall.EFBIG, syscall.EXDEV

var (
	fullErrors    = []error{syscall.ENOSPC, syscall.EDQUOT}
	badNameErrors = []error{syscall.ENAMETOOLONG, syscall.EINVAL, syscall.EILSEQ}
)
