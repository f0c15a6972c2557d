package sink

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"

	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/udp"
)

// ownMark is what tells this machine's partial files from those of others that mount the same folder, where a lock may
// not reach them. It is empty on a local disk.
func ownMark(root *os.Root, stem string) string {
	dir, err := root.Open(filepath.Dir(stem))
	if err != nil {
		return "" // making the partial file says why
	}
	defer dir.Close()
	if !mayBeShared(dir) {
		return ""
	}
	host, _ := os.Hostname() // the card tells machines apart too
	// One machine may mount a share twice.
	sum := sha256.Sum256([]byte(udp.MachineKey(host) + names.Resolve(filepath.Join(root.Name(), filepath.Dir(stem)))))
	return fmt.Sprintf(".%x", sum[:randomLetters/2])
}

// adoptUnmarked takes over what the first release left under a stem with no mark, unless that is in use.
func adoptUnmarked(root *os.Root, stem, mark string) {
	if _, err := root.Lstat(stem + mark + partSuffix); err == nil {
		return
	}
	old := &part{root: root, stem: stem}
	if old.openLocked(0, 0) != nil {
		return
	}
	if old.whileLocked(func(name string) error { return root.Rename(name, stem+mark+partSuffix) }) == nil {
		_ = root.Rename(stem+recordSuffix, stem+mark+recordSuffix) // there may be none
	}
}
