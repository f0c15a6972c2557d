// Package blockdev keeps the kernel's view of a disk, its caches and its partitions, in step with what is on it.
package blockdev

import "errors"

// ErrPartitionsBusy says that the kernel keeps a disk's old partitions, because one is open.
var ErrPartitionsBusy = errors.New("a program has one of them open")
