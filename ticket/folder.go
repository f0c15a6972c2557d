package ticket

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"

	"github.com/coherentcast/cfdp/internal/tree"
	"github.com/coherentcast/cfdp/internal/wire"
)

// ErrFolder says that a name is a folder's. Listing one takes time, so that is left to OpenFolder.
var ErrFolder = errors.New("it is a folder, which only the native wire can send")

// treeContent is Content in a folder.
type treeContent struct {
	*tree.Source
}

// Check has nothing to do, since each file is checked as it is read.
func (treeContent) Check() error {
	return nil
}

// openFolder lists a folder, and puts it under a ticket. It takes the root over.
func openFolder(root *os.Root, name string, cut Cut, origin string) (*File, error) {
	info, err := root.Stat(".")
	if cut.Wire.Basic {
		err = ErrFolder
	}
	if err != nil {
		root.Close()
		return nil, err
	}
	source, err := tree.Scan(root)
	if err != nil {
		return nil, err
	}
	t := wire.Ticket{
		Name: name, Modified: info.ModTime(), Kind: wire.Folder, Head: int64(len(source.Head)),
		Layout: wire.Layout{Size: source.Size, BlockSize: cut.BlockSize, StripeBlocks: cut.StripeBlocks},
	}
	if err := t.Layout.Check(); err != nil {
		source.Close()
		return nil, err
	}
	identify(&t, origin, fmt.Sprintf("%x", sha256.Sum256(source.Head)), cut)
	return NewFile(t, treeContent{source}), nil
}

// OpenFolder is Open for a name that gave ErrFolder.
func (c *Catalogue) OpenFolder(name string, cut Cut) (*File, error) {
	target, err := c.target(name)
	if err != nil {
		return nil, err
	}
	root, err := c.root.OpenRoot(target)
	if err != nil {
		return nil, bare(err)
	}
	return openFolder(root, name, cut, c.server+c.dir)
}

// OpenFolderCopy is OpenPush for a file that holds a folder's content, with a manifest of head octets.
func OpenFolderCopy(path, name string, head int64, cut Cut, origin string) (*File, error) {
	f, err := OpenPush(path, name, cut, origin)
	if err != nil {
		return nil, err
	}
	if _, err = tree.ReadManifest(f.content, head, f.ticket.Layout.Size); cut.Wire.Basic {
		err = ErrFolder
	}
	if err != nil {
		f.Close()
		return nil, fmt.Errorf("cannot send %s: %w", path, err)
	}
	f.ticket.Kind, f.ticket.Head, f.ticket.Executable = wire.Folder, head, false
	return f, nil
}

// LeftOut names what a folder has and its ticket does not, or is empty.
func (f *File) LeftOut() string {
	content, ok := f.content.(treeContent)
	if !ok {
		return ""
	}
	return content.LeftOutList()
}
