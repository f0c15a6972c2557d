package sink

import (
	"io/fs"
	"os"
	"path"

	"github.com/coherentcast/cfdp/internal/disk/tree"
)

// demand is the room that a folder is sure to take, as far as its manifest shows.
type demand struct {
	files   int64            // and folders and links that are new
	slack   int64            // what new files take beyond their sizes
	changed int64            // the files that the old folder lacks, or has with another size
	mounts  map[string]int64 // the growth on each other disk that is mounted inside the old folder
}

// mount is a folder that is on another disk than the one above it. The zero name is the top folder's.
type mount struct {
	name string
	info fs.FileInfo
}

// demandOf is for a disk that gives its room out in clusters, if that is above 0. The old folder may be nil.
func demandOf(m *tree.Manifest, old *os.Root, cluster int64) demand {
	d := demand{mounts: map[string]int64{}}
	existing := func(name string) (info fs.FileInfo) {
		if old != nil {
			info, _ = old.Lstat(name) // then it is new
		}
		return info
	}
	mountOf := map[string]mount{".": {info: existing(".")}}
	for _, e := range m.Entries {
		was, on := existing(e.Path), mountOf[path.Dir(e.Path)]
		if was == nil {
			d.files++
		}
		switch {
		case e.Type == tree.Folder && was != nil && was.IsDir() && on.info != nil && !sameDisk(was, on.info):
			mountOf[e.Path] = mount{e.Path, was}
		case e.Type == tree.Folder:
			mountOf[e.Path] = on
		case was == nil:
			d.changed += e.Size
			d.mounts[on.name] += e.Size
			if cluster > 0 {
				d.slack += (cluster - e.Size%cluster) % cluster
			}
		case was.Size() != e.Size:
			d.changed += e.Size
			d.mounts[on.name] += e.Size - was.Size()
		}
	}
	delete(d.mounts, "")
	return d
}
