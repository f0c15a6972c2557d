package steady

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/coherentcast/cfdp/internal/disk"
)

// writtenBackWithin is well over the 30 s for which Linux leaves a mapped page dirty. The next write to it moves the
// file's time, so a file that is older has no writer that would go unseen.
const writtenBackWithin = 2 * time.Minute

func fileSystemOf(file *os.File) uint32 {
	var st unix.Statfs_t
	_ = unix.Fstatfs(int(file.Fd()), &st) // 0 is no kind
	return uint32(st.Type)
}

// inMemory file systems write nothing back, so a write through a mapping may never move a time.
func inMemory(kind uint32) bool {
	return kind == unix.TMPFS_MAGIC || kind == unix.RAMFS_MAGIC
}

func isInMemory(file *os.File) bool {
	return inMemory(fileSystemOf(file))
}

// OpenForWriting reports whether a process of this machine has a file open to write to it, where that can be known.
func OpenForWriting(file *os.File) (open, known bool) {
	switch fileSystemOf(file) {
	case unix.NFS_SUPER_MAGIC, unix.CIFS_SUPER_MAGIC, unix.SMB2_SUPER_MAGIC, unix.CEPH_SUPER_MAGIC, unix.V9FS_MAGIC:
		return false, false // their leases are the server's to give
	}
	// A read lease is refused while anybody has the file open for writing. Asking takes its owner, or CAP_LEASE.
	_, err := unix.FcntlInt(file.Fd(), unix.F_SETLEASE, unix.F_RDLCK)
	if err == nil {
		_, _ = unix.FcntlInt(file.Fd(), unix.F_SETLEASE, unix.F_UNLCK) // closing the file does it too
	}
	open = errors.Is(err, unix.EAGAIN)
	return open, open || err == nil
}

// MayBeWritten reports whether a file's bytes could change while its times do not, as they do through a mapping.
func MayBeWritten(file *os.File, info fs.FileInfo) bool {
	open, known := OpenForWriting(file)
	recent := time.Since(time.Unix(0, disk.VersionOf(info).Changed)) < writtenBackWithin
	switch kind := fileSystemOf(file); kind {
	case unix.OVERLAYFS_SUPER_MAGIC, unix.FUSE_SUPER_MAGIC:
		return open || recent // the writer may have the underlying file
	default:
		return open || !known && (recent || inMemory(kind))
	}
}

// watch notices a writer that comes and goes. A nil one never fires.
type watch struct {
	descriptor int
	closes     int // as counted when it began
}

// inotify is the process's one instance, since a user may have few. It is read only when asked.
var inotify struct {
	sync.Mutex
	fd      int
	watched map[int]*watched // nil until fd is open
}

type watched struct{ users, closes int }

func watchWriters(file *os.File) *watch {
	if !inMemory(fileSystemOf(file)) {
		return nil
	}
	inotify.Lock()
	defer inotify.Unlock()
	unwatched := &watch{descriptor: -1}
	if inotify.watched == nil {
		fd, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
		if err != nil {
			return unwatched
		}
		inotify.fd, inotify.watched = fd, map[int]*watched{}
	}
	descriptor, err := unix.InotifyAddWatch(inotify.fd, fmt.Sprintf("/proc/self/fd/%d", file.Fd()), unix.IN_CLOSE_WRITE)
	if err != nil {
		return unwatched
	}
	readEvents()
	w := cmp.Or(inotify.watched[descriptor], new(watched))
	w.users++
	inotify.watched[descriptor] = w
	return &watch{descriptor, w.closes}
}

// readEvents relies on a watched file's events having no names, and so one length.
func readEvents() {
	var events [64 * unix.SizeofInotifyEvent]byte
	for {
		n, _ := unix.Read(inotify.fd, events[:])
		if n <= 0 {
			return
		}
		for event := range slices.Chunk(events[:n], unix.SizeofInotifyEvent) {
			descriptor, mask := int(int32(binary.NativeEndian.Uint32(event))), binary.NativeEndian.Uint32(event[4:])
			if w := inotify.watched[descriptor]; w != nil {
				w.closes++
			}
			if mask&unix.IN_Q_OVERFLOW != 0 {
				for _, w := range inotify.watched {
					w.closes++
				}
			}
		}
	}
}

// fired is also true for a file that could not be watched.
func (w *watch) fired() bool {
	if w == nil || w.descriptor < 0 {
		return w != nil
	}
	inotify.Lock()
	defer inotify.Unlock()
	readEvents()
	return inotify.watched[w.descriptor].closes != w.closes
}

func (w *watch) close() {
	if w == nil || w.descriptor < 0 {
		return
	}
	inotify.Lock()
	defer inotify.Unlock()
	shared := inotify.watched[w.descriptor]
	shared.users--
	if shared.users == 0 {
		delete(inotify.watched, w.descriptor)
		_, _ = unix.InotifyRmWatch(inotify.fd, uint32(w.descriptor)) // it has gone with a deleted file
	}
}
