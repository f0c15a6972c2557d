package disk

import (
	"io/fs"
	"syscall"
)

// VersionOf returns the version that a file's details show.
func VersionOf(info fs.FileInfo) Version {
	st := info.Sys().(*syscall.Stat_t)
	return Version{st.Size, st.Mtimespec.Nano(), st.Ctimespec.Nano(), st.Ino, uint64(st.Nlink)}
}
