package ticket

import "golang.org/x/sys/unix"

// Cached tries both ends of the bytes with a read that may not wait. A file system that has no such read says no.
func (d *diskFile) Cached(offset int64, length int) bool {
	if d.InMemory() {
		return true
	}
	var one [1]byte
	for _, at := range [...]int64{offset, offset + int64(length) - 1} {
		if _, err := unix.Preadv2(int(d.Fd()), [][]byte{one[:]}, at, unix.RWF_NOWAIT); err != nil {
			return false
		}
	}
	return true
}
