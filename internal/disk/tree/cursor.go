package tree

import (
	"os"
	"path"

	"github.com/coherentcast/cfdp/internal/disk/names"
)

// cursor opens things under a root. It keeps the last folder open, since neighbours in a manifest share one,
// and os.Root walks the whole path each time.
type cursor struct {
	root *os.Root

	dir     *os.Root
	dirName string
	short   names.ShortNames
}

// parent returns the folder that a path is in, which is valid until the next call, and its name there.
func (c *cursor) parent(name string) (dir *os.Root, base string, err error) {
	c.short.FS = c.root.FS()
	if err := c.short.Check(name); err != nil {
		return nil, "", err
	}
	if dirName := path.Dir(name); c.dir == nil || dirName != c.dirName {
		c.close()
		c.dir, err = c.root.OpenRoot(dirName)
		if err != nil {
			return nil, "", err
		}
		c.dirName = dirName
	}
	return c.dir, path.Base(name), nil
}

// close closes what the cursor has opened, and not the root.
func (c *cursor) close() {
	if c.dir != nil {
		c.dir.Close()
		c.dir = nil
	}
}
