//go:build !linux

package sink

import "os"

func startWriting(*os.File) {}

func punchHole(*os.File, int64, int64) bool {
	return false
}

const syncsAll = false

func syncAll(*os.File) error {
	return nil
}
