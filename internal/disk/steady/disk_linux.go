package steady

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/coherentcast/cfdp/internal/disk/blockdev"
)

// senderMark is a byte, past the end of any disk, that is locked by a sender which has claimed the disk.
// It tells another sender that the disk is not mounted.
const senderMark = 1<<62 + 1235

// device keeps a disk from being mounted while it is read, and notices writes that come by any other way.
type device struct {
	claim    *os.File               // nil if another sender has it, or it is mounted read-only
	counter  *blockdev.WriteCounter // nil if the kernel keeps none
	sectors  uint64
	readOnly bool // the device itself, and not only its mount
}

func openDevice(file *os.File) (*device, error) {
	readOnly, _ := unix.IoctlGetUint32(int(file.Fd()), unix.BLKROGET)
	d := &device{readOnly: readOnly != 0}
	mark := unix.Flock_t{Type: unix.F_RDLCK, Start: senderMark, Len: 1}
	claim, err := os.OpenFile(fmt.Sprintf("/proc/self/fd/%d", file.Fd()), os.O_RDONLY|os.O_EXCL, 0)
	switch {
	case err == nil:
		d.claim = claim
		_ = unix.FcntlFlock(claim.Fd(), unix.F_OFD_SETLK, &mark) // without it a second sender is refused
		err = blockdev.DropCaches(file)
	case errors.Is(err, unix.EBUSY) && !d.readOnly && !isMarked(file, mark) && !isMountedReadOnly(file):
		err = errors.New("it is mounted or in use, so a copy could be torn; " +
			"unmount it, mount it read-only, or send a snapshot")
	default:
		err = nil
	}
	if err != nil {
		d.close()
		return nil, err
	}
	if counter, err := blockdev.CountWrites(file); err == nil {
		d.counter = counter
		d.sectors, _ = counter.Sectors() // written reports a failure
	}
	return d, nil
}

func isMarked(file *os.File, mark unix.Flock_t) bool {
	mark.Type = unix.F_WRLCK
	return unix.FcntlFlock(file.Fd(), unix.F_OFD_GETLK, &mark) == nil && mark.Start == senderMark &&
		mark.Type == unix.F_RDLCK
}

func isMountedReadOnly(file *os.File) bool {
	var st unix.Stat_t
	mounts, err := os.ReadFile("/proc/self/mountinfo")
	if errors.Join(err, unix.Fstat(int(file.Fd()), &st)) != nil {
		return false
	}
	number := fmt.Sprintf("%d:%d", unix.Major(st.Rdev), unix.Minor(st.Rdev))
	for line := range strings.Lines(string(mounts)) {
		// The third field is the device, and the last has the file system's own options.
		if fields := strings.Fields(line); len(fields) > 2 && fields[2] == number {
			return strings.HasPrefix(fields[len(fields)-1]+",", "ro,")
		}
	}
	return false
}

// seesAllWrites reports whether every write would be seen.
func (d *device) seesAllWrites() bool {
	return d.counter != nil || d.readOnly
}

func (d *device) version() uint64 {
	return d.sectors
}

func (d *device) written() bool {
	if d.counter == nil {
		return false
	}
	sectors, err := d.counter.Sectors()
	return err != nil || sectors != d.sectors
}

func (d *device) close() {
	if d.claim != nil {
		d.claim.Close()
	}
	if d.counter != nil {
		d.counter.Close()
	}
}
