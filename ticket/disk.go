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

	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/disk/steady"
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

// diskFile is Content in a regular file or on a disk.
type diskFile struct {
	*steady.File
}

// Filter returns why a file or a folder must not be sent, or nil. Its path is absolute, and has no links in it.
// A nil Filter allows everything.
type Filter func(path string, info fs.FileInfo) error

// check runs before the file is opened. If the file cannot be examined, opening it will report why.
func (filter Filter) check(resolved string) error {
	info, err := os.Stat(resolved)
	if filter == nil || err != nil {
		return nil
	}
	return filter(resolved, info)
}

// identify gives a ticket its serial and number: the same for the same version of a file from the same origin.
func identify(t *wire.Ticket, origin string, version string, cut Cut) {
	described := fmt.Appendf(nil, "%q %v %s %d %d", t.Name, version, cut.Wire.Name, cut.BlockSize, cut.StripeBlocks)
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %s", origin, described))
	copy(t.Serial[:], sum[:])
	t.Number = binary.BigEndian.Uint32(sum[:])
	anyOrigin := sha256.Sum256(described)
	t.Version = binary.BigEndian.Uint64(anyOrigin[:])
}

// OpenPush opens a file that is to be pushed under the given name.
// Pushes have tickets of their own unless both their origin and their file's version are the same.
func OpenPush(path, name string, cut Cut, origin string) (*File, error) {
	return Filter(nil).OpenPush(path, name, cut, origin)
}

// OpenPush is the function of that name, for what the filter allows. A folder is sent without what it refuses.
func (filter Filter) OpenPush(path, name string, cut Cut, origin string) (*File, error) {
	if err := cmp.Or(names.Check(name), filter.check(names.Resolve(path))); err != nil {
		return nil, fmt.Errorf("cannot send %s: %w", path, err)
	}
	file, err := os.OpenFile(path, openFlags, 0)
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w; check its name and permissions", path, withoutPath(err))
	}
	f, err := ticketFile(file, name, cut, origin)
	if errors.Is(err, ErrFolder) {
		var root *os.Root
		root, err = os.OpenRoot(path)
		if err == nil {
			f, err = openFolder(root, filter, name, cut, origin)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot send %s: %w", path, withoutPath(err))
	}
	f.ticket.Push = true
	return f, nil
}

// PushOpened is OpenPush for a file that the caller has opened. It takes the file over.
func (filter Filter) PushOpened(file *os.File, path, name string, cut Cut, origin string) (*File, error) {
	if err := cmp.Or(names.Check(name), filter.check(path)); err != nil {
		file.Close()
		return nil, err
	}
	f, err := ticketFile(file, name, cut, origin)
	if err == nil {
		f.ticket.Push = true
	}
	return f, err
}

// ticketFile puts an open file or device under a ticket. It takes the file over.
func ticketFile(file *os.File, name string, cut Cut, origin string) (*File, error) {
	info, err := file.Stat()
	if err == nil && info.IsDir() {
		err = ErrFolder
	}
	if err != nil {
		file.Close()
		return nil, withoutPath(err)
	}
	watched, err := steady.Watch(file)
	if err != nil {
		return nil, withoutPath(err)
	}
	if cut.Wire.HasHashes() { // elsewhere receivers finish without waiting for a second reading
		watched.AllowTouches()
	}
	content := &diskFile{watched}
	t := wire.Ticket{
		Name: name, Modified: info.ModTime(), Executable: info.Mode()&0o100 != 0, Holes: content.holes(),
		Layout: wire.Layout{Size: content.Size, BlockSize: cut.BlockSize, StripeBlocks: cut.StripeBlocks},
	}
	if err := cmp.Or(t.Layout.Check(), cut.Wire.Fits(t.Layout)); err != nil {
		content.Close()
		return nil, err
	}
	identify(&t, origin, content.Version(), cut)
	return NewFile(t, content), nil
}

// withoutPath drops the operation and path from an error, for messages that name the file in their own way.
func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}
