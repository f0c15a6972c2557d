package tree

import (
	"fmt"
	"io/fs"
	"math"
	"path"

	"github.com/coherentcast/cfdp/internal/disk/names"
)

// List returns the manifest of a folder that is known only by its entries, and the size of its whole content.
// It adds the folders that their paths imply and leaves hidden entries out. Files keep their order.
func List(entries []Entry) (head []byte, size int64, _ error) {
	l := lister{types: map[string]Type{".": Folder}}
	for _, e := range entries {
		switch {
		case !fs.ValidPath(e.Path) || e.Path == "." || len(e.Path) > maxPath:
			return nil, 0, fmt.Errorf("%.200q is not a path inside the folder, such as sub/a.txt, of at most %d bytes",
				e.Path, maxPath)
		case e.Size < 0 || e.Size > math.MaxInt64/2-size || e.Size > 0 && !e.IsFile():
			return nil, 0, fmt.Errorf("%q cannot have a size of %d", e.Path, e.Size)
		case names.Hidden(e.Path):
			l.manifest.LeftOut++
			continue
		}
		if err := l.add(e); err != nil {
			return nil, 0, err
		}
		size += e.Size
	}
	head, size = l.manifest.encode()
	return head, size, nil
}

type lister struct {
	manifest Manifest
	types    map[string]Type
	text     int // bytes of paths and link targets so far
}

func (l *lister) add(e Entry) error {
	if listed, twice := l.types[e.Path]; twice && listed == Folder && e.Type == Folder {
		return nil
	} else if twice {
		return fmt.Errorf("%q is listed twice, or as both a file and a folder", e.Path)
	}
	if err := l.add(Entry{Type: Folder, Path: path.Dir(e.Path), Modified: e.Modified}); err != nil {
		return err
	}
	if err := checkEntry(&e); err != nil {
		return fmt.Errorf("%q: %w", e.Path, err)
	}
	l.text += len(e.Path) + len(e.Target)
	if len(l.manifest.Entries) == MaxEntries || l.text > maxText {
		return errTooLarge
	}
	l.manifest.Entries, l.types[e.Path] = append(l.manifest.Entries, e), e.Type
	return nil
}
