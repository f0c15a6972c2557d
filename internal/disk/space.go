package disk

import "math"

const (
	// KeepFree is the share of a disk that files sent by others may not take.
	KeepFree   = 0.02
	maxReserve = 1 << 30
)

// Space is a file system's size, and how much more it can take. It is zero if unknown, as on ramfs.
type Space struct {
	Free, Capacity int64
	// FreeFiles is how many more files it can hold, if it has a limit on them.
	FreeFiles   int64
	LimitsFiles bool
}

// Room is how many bytes may be written while a share of the disk, at most 1 GiB, stays free.
// It is negative once that reserve is partly used, and unbounded if the space is unknown.
func (s Space) Room(keepFree float64) int64 {
	if s.Capacity <= 0 {
		return math.MaxInt64
	}
	return s.Free - min(int64(keepFree*float64(s.Capacity)), maxReserve)
}
