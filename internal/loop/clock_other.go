//go:build !windows

package loop

import "time"

// Now is the time, finely enough to time packets by.
func Now() time.Time {
	return time.Now()
}
