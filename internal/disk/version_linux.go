package disk

import (
	"io/fs"
	"syscall"
)

// VersionOf returns the version that a file's details show.
func VersionOf(info fs.FileInfo) Version {
	st := info.Sys().(*syscall.Stat_t)
	links := uint64(st.Nlink) //nolint:unconvert // its type differs between processors
	return Version{st.Size, st.Mtim.Nano(), st.Ctim.Nano(), st.Ino, links}
}
