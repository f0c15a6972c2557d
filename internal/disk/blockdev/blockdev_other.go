//go:build !linux

package blockdev

import "os"

// DropCaches has nothing to do where a disk's nodes are not cached separately.
func DropCaches(*os.File) error { return nil }

// RereadPartitions is left to the system.
func RereadPartitions(*os.File) error { return nil }
