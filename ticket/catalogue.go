package ticket

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/coherentcast/cfdp/internal/names"
	"github.com/coherentcast/cfdp/internal/wire"
)

// ErrNoSuchName says that the catalogue does not offer a name. Hidden and outside files give it too,
// so that nobody learns which of them exist.
var ErrNoSuchName = errors.New("no such file")

// Catalogue offers the files under one folder, but for hidden ones. It is safe for concurrent use.
type Catalogue struct {
	root   *os.Root
	dir    string // absolute, with no links in it
	server string
}

// OpenCatalogue opens a folder. The server's name keeps its tickets apart from those of other servers.
func OpenCatalogue(dir, server string) (*Catalogue, error) {
	resolved, err := resolve(dir)
	if err == nil {
		var root *os.Root
		if root, err = os.OpenRoot(resolved); err == nil {
			return &Catalogue{root, resolved, server}, nil
		}
	}
	return nil, fmt.Errorf("cannot serve %s: %w; name a folder that you can read", dir, bare(err))
}

func resolve(path string) (string, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(path)
}

// Close closes the folder.
func (c *Catalogue) Close() error {
	return c.root.Close()
}

// inside returns the name that a resolved path has in the catalogue, if it is one that may be offered.
func (c *Catalogue) inside(resolved string) (string, bool) {
	name, err := filepath.Rel(c.dir, resolved)
	name = filepath.ToSlash(name)
	return name, err == nil && !names.Hidden(name) // ".." counts as hidden
}

// WouldOffer reports whether a file at path, which need not exist yet, could be fetched by clients.
func (c *Catalogue) WouldOffer(path string) bool {
	path, err := filepath.Abs(path)
	if err != nil {
		return false
	}
	for dir, rest := path, ""; dir != filepath.Dir(dir); dir, rest = filepath.Dir(dir), filepath.Join(filepath.Base(dir), rest) {
		if resolved, err := filepath.EvalSymlinks(dir); err == nil {
			_, ok := c.inside(filepath.Join(resolved, rest))
			return ok
		}
	}
	_, ok := c.inside(path)
	return ok
}

// target follows links, so that one cannot lead to a hidden file. os.Root is what keeps the open inside the folder.
func (c *Catalogue) target(name string) (string, error) {
	if names.Check(name) != nil || names.Hidden(name) {
		return "", ErrNoSuchName
	}
	resolved, err := filepath.EvalSymlinks(filepath.Join(c.dir, filepath.FromSlash(name)))
	if target, ok := c.inside(resolved); err == nil && ok {
		return target, nil
	}
	if errors.Is(err, syscall.EACCES) {
		return "", bare(err)
	}
	return "", ErrNoSuchName
}

// Open returns the present version of a file. The same version always gets the same ticket, also after a restart.
func (c *Catalogue) Open(name string, cut Cut) (*File, error) {
	target, err := c.target(name)
	if err != nil {
		return nil, err
	}
	file, err := c.root.OpenFile(target, openFlags, 0)
	if err != nil {
		return nil, bare(err)
	}
	return ticketFile(file, name, cut, c.server+c.dir)
}

// List returns what is offered, in order of name.
func (c *Catalogue) List() []wire.Entry {
	var entries []wire.Entry
	// A folder that cannot be read is passed over, so the walk itself never fails.
	_ = fs.WalkDir(c.root.FS(), ".", func(name string, d fs.DirEntry, err error) error {
		switch {
		case err != nil || name == ".":
		case d.IsDir() && names.Hidden(name):
			return fs.SkipDir
		case !d.IsDir():
			if entry, ok := c.entry(name); ok {
				entries = append(entries, entry)
			}
		}
		return nil
	})
	slices.SortFunc(entries, func(a, b wire.Entry) int { return strings.Compare(a.Name, b.Name) })
	return entries
}

func (c *Catalogue) entry(name string) (wire.Entry, bool) {
	target, err := c.target(name)
	if err != nil {
		return wire.Entry{}, false
	}
	info, err := c.root.Stat(target)
	if err == nil && info.Mode().Type() == fs.ModeDevice {
		if device, err := c.Open(name, Cut{BlockSize: wire.MaxBlockSize, StripeBlocks: 128}); err == nil {
			defer device.Close()
			return wire.Entry{Name: name, Size: device.ticket.Layout.Size, Modified: info.ModTime()}, true
		}
	}
	if err != nil || !info.Mode().IsRegular() {
		return wire.Entry{}, false
	}
	return wire.Entry{Name: name, Size: info.Size(), Modified: info.ModTime()}, true
}

// Page answers a list request from what List returned.
func Page(entries []wire.Entry, request *wire.ListRequest) *wire.Listing {
	from, found := slices.BinarySearchFunc(entries, request.After, func(e wire.Entry, after string) int {
		return strings.Compare(e.Name, after)
	})
	if found {
		from++
	}
	to := from
	for room := wire.MaxListBytes; to < len(entries) && entries[to].Bytes() <= room; to++ {
		room -= entries[to].Bytes()
	}
	return &wire.Listing{Answers: request.Nonce, Entries: entries[from:to], More: to < len(entries)}
}
