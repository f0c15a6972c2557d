//go:build !linux && !darwin && !windows

package sink

import "os"

func startWriting(*os.File) {}

func makeSparse(*os.File, bool) {}

func punchHole(*os.File, int64, int64) bool {
	return false
}

const syncsAll = false

func flush(file *os.File) error {
	return file.Sync()
}

func syncAll(*os.File) error {
	return nil
}
