package ticket

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"

	"github.com/coherentcast/cfdp/internal/disk/tree"
	"github.com/coherentcast/cfdp/internal/wire"
)

// ErrFolder says that a name is a folder's. Listing one takes time, so that is left to OpenFolder.
var ErrFolder = errors.New("it is a folder, which only the native wire can send")

// openFolder lists a folder, and puts it under a ticket. It takes the root over.
func openFolder(root *os.Root, filter Filter, name string, cut Cut, origin string) (*File, error) {
	info, err := root.Stat(".")
	if cut.Wire.OnlyPlainBlocks() {
		err = ErrFolder
	}
	if err != nil {
		root.Close()
		return nil, err
	}
	folder, err := tree.Scan(root, tree.Filter(filter))
	if err != nil {
		return nil, err
	}
	t := wire.Ticket{
		Name: name, Modified: info.ModTime(), Kind: wire.Folder, Head: int64(len(folder.Head)),
		Layout: wire.Layout{Size: folder.Size, BlockSize: cut.BlockSize, StripeBlocks: cut.StripeBlocks},
	}
	if err := t.Layout.Check(); err != nil {
		folder.Close()
		return nil, err
	}
	identify(&t, origin, fmt.Sprintf("%x", sha256.Sum256(folder.Head)), cut)
	return NewFile(t, folder), nil
}

// OpenFolder is Open for a name that gave ErrFolder.
func (c *Catalogue) OpenFolder(name string, cut Cut) (*File, error) {
	v, target, err := c.find(name)
	if err != nil {
		return nil, err
	}
	defer v.root.Close()
	root, err := v.root.OpenRoot(target)
	if err != nil {
		return nil, withoutPath(err)
	}
	return openFolder(root, c.Filter, name, cut, c.server+v.dir)
}

// OpenFolderCopy is OpenPush for a file that holds a folder's content, with a manifest of head bytes.
func OpenFolderCopy(path, name string, head int64, cut Cut, origin string) (*File, error) {
	f, err := OpenPush(path, name, cut, origin)
	if err != nil {
		return nil, err
	}
	_, err = tree.ReadManifest(f.content, head, f.ticket.Layout.Size)
	if cut.Wire.OnlyPlainBlocks() {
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
	content, ok := f.content.(*tree.Source)
	if !ok {
		return ""
	}
	return content.LeftOutList()
}
