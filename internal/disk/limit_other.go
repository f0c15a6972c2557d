//go:build !unix

package disk

import "math"

// OpenFileLimit is how many descriptors the process may have. This system sets none that matters.
func OpenFileLimit() int {
	return math.MaxInt32
}
