package blockdev

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// sysfsSector is the unit of a partition's start and size there, whatever the disk's own.
const sysfsSector = 512

// sysfs returns the folder in which the kernel describes a device.
func sysfs(device *os.File) (string, error) {
	var st unix.Stat_t
	if err := unix.Fstat(int(device.Fd()), &st); err != nil {
		return "", err
	}
	number := uint64(st.Rdev) //nolint:unconvert // its type differs between processors
	return filepath.EvalSymlinks(fmt.Sprintf("/sys/dev/block/%d:%d", unix.Major(number), unix.Minor(number)))
}

func partitionsOf(disk string) (folders []string) {
	found, _ := filepath.Glob(filepath.Join(disk, "*", "partition")) // the pattern is valid
	for _, path := range found {
		folders = append(folders, filepath.Dir(path))
	}
	return folders
}

// DropCaches makes reads of a device show what is on it. Linux caches a disk and each of its partitions
// separately, for as long as anybody has them open. So the others' caches are written out and dropped first.
func DropCaches(device *os.File) error {
	if own, err := sysfs(device); err == nil {
		others := partitionsOf(own)
		if _, err := os.Stat(filepath.Join(own, "partition")); err == nil {
			others = []string{filepath.Dir(own)}
		}
		for _, other := range others {
			dropCacheOf(other)
		}
	}
	return dropCache(device)
}

// dropCacheOf does what it can: the node may be missing, or not ours to open.
func dropCacheOf(folder string) {
	path := "/dev/" + strings.ReplaceAll(filepath.Base(folder), "!", "/")
	node, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return
	}
	defer node.Close()
	if found, _ := sysfs(node); found == folder {
		_ = dropCache(node)
	}
}

func dropCache(device *os.File) error {
	// A read-only device may refuse the sync, and has nothing to write.
	if err := device.Sync(); errors.Is(err, unix.EIO) {
		return err
	}
	return unix.Fadvise(int(device.Fd()), 0, 0, unix.FADV_DONTNEED)
}

// RereadPartitions has the kernel read the partitions that are now on a disk. It fails only if old ones stay.
func RereadPartitions(device *os.File) error {
	var old []string
	if own, err := sysfs(device); err == nil {
		old = partitionsOf(own)
	}
	if len(old) > 0 && matchesMBR(device, old) {
		return nil
	}
	reread := func() error { return unix.IoctlSetInt(int(device.Fd()), unix.BLKRRPART, 0) }
	err := reread()
	// udev opens partitions for a moment to look at them.
	for tries := 20; errors.Is(err, unix.EBUSY) && tries > 0; tries-- {
		time.Sleep(100 * time.Millisecond)
		err = reread()
	}
	switch {
	case errors.Is(err, unix.EBUSY):
		return ErrPartitionsBusy
	case len(old) == 0:
		return nil
	}
	return err
}

// extent is where a partition lies, in sysfs's sectors.
type extent struct{ start, size uint64 }

// matchesMBR reports whether the kernel's partitions are those of a table that lies wholly in the first sector.
func matchesMBR(device *os.File, partitions []string) bool {
	var first [512]byte
	sector, err := unix.IoctlGetInt(int(device.Fd()), unix.BLKSSZGET)
	if _, readErr := device.ReadAt(first[:], 0); err != nil || readErr != nil {
		return false
	}
	known := map[uint64]extent{}
	for _, folder := range partitions {
		known[readNumber(folder, "partition")] = extent{readNumber(folder, "start"), readNumber(folder, "size")}
	}
	return maps.Equal(known, primaries(first, uint64(sector/sysfsSector)))
}

// primaries returns a master boot record's partitions by number, or nil if it is none or others lie beyond it.
func primaries(first [512]byte, scale uint64) map[uint64]extent {
	if first[510] != 0x55 || first[511] != 0xaa {
		return nil
	}
	found := map[uint64]extent{}
	for i := range uint64(4) {
		entry := first[446+16*i:]
		start, size := uint64(binary.LittleEndian.Uint32(entry[8:])), uint64(binary.LittleEndian.Uint32(entry[12:]))
		switch entry[4] {
		case 0x05, 0x0f, 0x85, 0xee: // extended partitions, and GPT
			return nil
		}
		if size > 0 {
			found[i+1] = extent{start * scale, size * scale}
		}
	}
	return found
}

func readNumber(folder, name string) uint64 {
	text, _ := os.ReadFile(filepath.Join(folder, name)) // 0 then matches nothing
	n, _ := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 64)
	return n
}

// WriteCounter follows how much the kernel has written to a disk, through any of its nodes.
type WriteCounter struct {
	stat *os.File
}

// CountWrites returns the counter of a disk, or an error if the kernel keeps none.
func CountWrites(device *os.File) (*WriteCounter, error) {
	own, err := sysfs(device)
	if err != nil {
		return nil, err
	}
	for _, disk := range []string{own, filepath.Dir(own)} {
		text, err := os.ReadFile(filepath.Join(disk, "queue", "iostats"))
		if err == nil && strings.TrimSpace(string(text)) == "0" {
			return nil, errors.ErrUnsupported
		}
	}
	stat, err := os.Open(filepath.Join(own, "stat"))
	return &WriteCounter{stat}, err
}

// Sectors returns how many have been written or discarded so far.
func (c *WriteCounter) Sectors() (total uint64, _ error) {
	const written, discarded = 6, 13 // places in the line, as in the kernel's Documentation/block/stat.rst
	var line [512]byte
	n, err := c.stat.ReadAt(line[:], 0)
	if n == 0 {
		return 0, err
	}
	for place, field := range strings.Fields(string(line[:n])) {
		if place == written || place == discarded {
			sectors, _ := strconv.ParseUint(field, 10, 64)
			total += sectors
		}
	}
	return total, nil
}

// Close releases the counter.
func (c *WriteCounter) Close() error {
	return c.stat.Close()
}
