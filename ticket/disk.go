package ticket

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"github.com/coherentcast/cfdp/internal/names"
	"github.com/coherentcast/cfdp/internal/wire"
)

// Cut is how a file is to be cut into blocks and stripes.
type Cut struct {
	Wire         wire.Traits
	BlockSize    int
	StripeBlocks int
}

// openFlags has O_NONBLOCK so that opening a named pipe returns, and can be refused.
const openFlags = os.O_RDONLY | syscall.O_NONBLOCK

// diskFile is Content in a regular file.
type diskFile struct {
	*os.File
	opened version
}

// version is what tells one state of a file from the next without reading it.
type version struct {
	size, modified int64
	changed        int64 // the inode's change time, which a program cannot set back
	inode, links   uint64
}

func (d *diskFile) Check() error {
	now, err := versionOf(d.File)
	if err != nil {
		return err
	}
	if now.links != d.opened.links {
		// Deleting or replacing a file touches its inode, but the open one keeps its bytes.
		d.opened.links, d.opened.changed = now.links, now.changed
	}
	if now != d.opened {
		return ErrChanged
	}
	return nil
}

// describe makes the ticket for an open file, all but its number and serial. It closes the file if it fails.
func describe(file *os.File, name string, cut Cut) (t wire.Ticket, content *diskFile, err error) {
	defer func() {
		if err != nil {
			file.Close()
		}
	}()
	content = &diskFile{File: file}
	if content.opened, err = versionOf(file); err != nil {
		return t, nil, err
	}
	info, err := file.Stat()
	if err != nil {
		return t, nil, err
	}
	if info.IsDir() {
		return t, nil, ErrFolder
	}
	size := content.opened.size
	if info.Mode().Type() == fs.ModeDevice {
		size, err = measureDevice(file)
	} else if !info.Mode().IsRegular() {
		err = errors.New("it is not a file, a folder or a disk; send a pipe as \"-\", with --name")
	}
	if err != nil {
		return t, nil, err
	}
	t = wire.Ticket{
		Name: name, Modified: info.ModTime(), Executable: info.Mode()&0o100 != 0, Holes: content.holes(),
		Layout: wire.Layout{Size: size, BlockSize: cut.BlockSize, StripeBlocks: cut.StripeBlocks},
	}
	return t, content, cmp.Or(t.Layout.Check(), cut.Wire.Fits(t.Layout))
}

// identify gives a ticket its serial and number: the same for the same version of a file from the same origin.
func identify(t *wire.Ticket, origin string, version string, cut Cut) {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %v %s %d %d", origin, t.Name, version, cut.Wire.Name, cut.BlockSize, cut.StripeBlocks))
	copy(t.Serial[:], sum[:])
	t.Number = binary.BigEndian.Uint32(sum[:])
}

// OpenPush opens a file that is to be pushed under the given name.
// Pushes have tickets of their own unless both their origin and their file's version are the same.
func OpenPush(path, name string, cut Cut, origin string) (*File, error) {
	if err := names.Check(name); err != nil {
		return nil, fmt.Errorf("cannot send %s: %w", path, err)
	}
	file, err := os.OpenFile(path, openFlags, 0)
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w; check its name and permissions", path, bare(err))
	}
	f, err := ticketFile(file, name, cut, origin)
	if errors.Is(err, ErrFolder) {
		var root *os.Root
		if root, err = os.OpenRoot(path); err == nil {
			f, err = openFolder(root, name, cut, origin)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot send %s: %w", path, bare(err))
	}
	f.ticket.Push = true
	return f, nil
}

// ticketFile puts an open file or device under a ticket. It takes the file over.
func ticketFile(file *os.File, name string, cut Cut, origin string) (*File, error) {
	t, content, err := describe(file, name, cut)
	if err != nil {
		return nil, bare(err)
	}
	identify(&t, origin, fmt.Sprint(content.opened), cut)
	return NewFile(t, content), nil
}

// bare drops the operation and path from an error, for messages that name the file in their own way.
func bare(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}
