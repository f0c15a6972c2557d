//go:build !linux && !darwin

package disk

import "io/fs"

// VersionOf returns the version that a file's details show.
func VersionOf(info fs.FileInfo) Version {
	return Version{Size: info.Size(), Modified: info.ModTime().UnixNano()}
}
