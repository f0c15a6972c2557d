//go:build !linux && !darwin && !windows

package sink

import "os"

func freeSpace(*os.File) (free, capacity int64) {
	return 0, 0
}
