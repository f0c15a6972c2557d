package client

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/coherentcast/cfdp/internal/disk/sink"
)

// carouselCopy is where a carousel's last version went. The next takes its place only if nobody has touched it.
type carouselCopy struct {
	name        string // under the listener's folder
	fingerprint [sha256.Size]byte
}

// fingerprint changes when a file does, or anything in a folder.
func fingerprint(path string) [sha256.Size]byte {
	hash := sha256.New()
	// What cannot be read goes into the hash as that, so the walk itself never fails.
	_ = filepath.WalkDir(path, func(name string, entry fs.DirEntry, err error) error {
		var info fs.FileInfo
		if err == nil && !entry.IsDir() {
			info, err = entry.Info()
		}
		fmt.Fprintf(hash, "%q %t", name, err == nil)
		if info != nil {
			fmt.Fprintln(hash, info.Mode().Type(), info.Size(), info.ModTime().UnixNano())
		}
		return nil
	})
	return [sha256.Size]byte(hash.Sum(nil))
}

// followCarousel has a carousel's version replace the last, and note what it leaves. It is for a place in a folder.
// If the last was changed on this machine, it is the user's, and the new one goes by the listener's own rule.
func (l *listener) followCarousel(h *hookedPlace, name string, last carouselCopy) {
	own, before, after := last.name != "", h.before, h.after
	h.before = func() error {
		if own && fingerprint(filepath.Join(l.dir, last.name)) != last.fingerprint {
			own = false
			h.Place.(sink.Named).Aim(name, sink.OnExists(l.options.OnExists))
		}
		return before()
	}
	h.after = func(p sink.Place) error {
		err := after(p)
		// A file that was here already is not the carousel's to replace, though it is the same for now.
		if d := p.Delivery(); own || !d.UpToDate {
			h.left = carouselCopy{d.Name, fingerprint(d.Path)}
		}
		return err
	}
}
