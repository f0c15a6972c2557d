//go:build unix

package ticket

import (
	"os"

	"golang.org/x/sys/unix"
)

func versionOf(file *os.File) (version, error) {
	var st unix.Stat_t
	if err := unix.Fstat(int(file.Fd()), &st); err != nil {
		return version{}, err
	}
	//nolint:unconvert // the fields' types differ between systems
	return version{st.Size, st.Mtim.Nano(), st.Ctim.Nano(), uint64(st.Ino), uint64(st.Nlink)}, nil
}
