//go:build unix

package disk

import (
	"math"

	"golang.org/x/sys/unix"
)

// OpenFileLimit is how many descriptors the process may have.
func OpenFileLimit() int {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}
