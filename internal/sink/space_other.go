//go:build !linux && !darwin && !windows

package sink

import "os"

func freeSpace(*os.File) (octets int64, known bool) {
	return 0, false
}
