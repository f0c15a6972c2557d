package sink

import (
	"os"

	"golang.org/x/sys/unix"
)

// mayBeShared reports whether other machines may write to an open folder, unseen by this one's locks.
func mayBeShared(dir *os.File) bool {
	const cifs, smb2, virtualBox, lustre, gpfs = 0xff534d42, 0xfe534d42, 0x786f4256, 0x0bd00bd0, 0x47504653
	var system unix.Statfs_t
	var st unix.Stat_t
	if unix.Fstatfs(int(dir.Fd()), &system) != nil || unix.Fstat(int(dir.Fd()), &st) != nil {
		return false
	}
	switch uint32(system.Type) {
	case unix.FUSE_SUPER_MAGIC:
		return unix.Major(uint64(st.Dev)) == 0 //nolint:unconvert // it is on no disk of ours; the type differs
	case unix.NFS_SUPER_MAGIC, unix.SMB_SUPER_MAGIC, cifs, smb2, unix.V9FS_MAGIC, unix.CEPH_SUPER_MAGIC,
		unix.AFS_SUPER_MAGIC, unix.AFS_FS_MAGIC, unix.CODA_SUPER_MAGIC, unix.OCFS2_SUPER_MAGIC, virtualBox, lustre, gpfs:
		return true
	}
	return false
}
