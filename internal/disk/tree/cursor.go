package tree

import (
	"os"
	"path"
)

// Cursor opens things under a root. It keeps the last folder open, since neighbours in a manifest share one,
// and os.Root walks the whole path each time.
type Cursor struct {
	Root *os.Root

	dir     *os.Root
	dirName string
}

// Parent returns the folder that a path is in, which holds until the next call, and its name there.
func (c *Cursor) Parent(name string) (dir *os.Root, base string, err error) {
	if dirName := path.Dir(name); c.dir == nil || dirName != c.dirName {
		c.Close()
		c.dir, err = c.Root.OpenRoot(dirName)
		if err != nil {
			return nil, "", err
		}
		c.dirName = dirName
	}
	return c.dir, path.Base(name), nil
}

// Close closes what the cursor has opened, and not the root.
func (c *Cursor) Close() {
	if c.dir != nil {
		c.dir.Close()
		c.dir = nil
	}
}
