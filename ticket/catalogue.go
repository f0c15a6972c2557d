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

	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/disk/steady"
	"github.com/coherentcast/cfdp/internal/wire"
)

// ErrNoSuchName says that the catalogue does not offer a name. Hidden and outside files give it too,
// so that nobody learns which of them exist.
var ErrNoSuchName = errors.New("no such file")

// Catalogue offers the files under one folder, but for hidden ones. It looks the folder up for each request, so that
// one which is swapped or mounted later is served. It is safe for concurrent use.
type Catalogue struct {
	// Filter withholds further files. It is set before the catalogue is used.
	Filter Filter

	path   string // absolute
	server string
}

// view is the folder that the catalogue's path leads to at one moment.
type view struct {
	root   *os.Root
	dir    string // absolute, with no links in it
	filter Filter
}

// OpenCatalogue checks a folder. The server's name keeps its tickets apart from those of other servers.
func OpenCatalogue(dir, server string) (*Catalogue, error) {
	path, err := names.Absolute(dir)
	c := &Catalogue{path: path, server: server}
	var v view
	if err == nil {
		v, err = c.view()
	}
	if err != nil {
		return nil, fmt.Errorf("cannot serve %s: %w; name a folder that you can read", dir, withoutPath(err))
	}
	return c, v.root.Close()
}

func (c *Catalogue) view() (v view, err error) {
	v = view{dir: names.Resolve(c.path), filter: c.Filter}
	v.root, err = os.OpenRoot(v.dir)
	return v, err
}

// Close has nothing to do, since a catalogue keeps nothing open.
func (*Catalogue) Close() error {
	return nil
}

// WouldOffer reports whether a file at path, which need not exist yet, lies where clients can fetch files.
func (c *Catalogue) WouldOffer(path string) bool {
	_, ok := names.Inside(names.Resolve(c.path), names.Resolve(path))
	return ok
}

// target follows links, so that one cannot lead to a hidden file. os.Root is what keeps the open inside the folder.
func (v view) target(name string) (string, error) {
	if names.Check(name) != nil || names.Hidden(name) || (&names.ShortNames{FS: v.root.FS()}).Check(name) != nil {
		return "", ErrNoSuchName
	}
	resolved, err := filepath.EvalSymlinks(filepath.Join(v.dir, filepath.FromSlash(name)))
	if target, ok := names.Inside(v.dir, resolved); err == nil && ok {
		return target, v.filter.check(resolved)
	}
	if errors.Is(err, syscall.EACCES) {
		return "", withoutPath(err)
	}
	return "", ErrNoSuchName
}

// find returns a view, whose root the caller closes, and where a name leads in it.
func (c *Catalogue) find(name string) (_ view, target string, _ error) {
	v, err := c.view()
	if err != nil {
		return v, "", fmt.Errorf("the served folder cannot be read: %w", withoutPath(err))
	}
	target, err = v.target(name)
	if err != nil {
		v.root.Close()
	}
	return v, target, err
}

// Open returns the present version of a file. The same version always gets the same ticket, also after a restart.
func (c *Catalogue) Open(name string, cut Cut) (*File, error) {
	v, target, err := c.find(name)
	if err != nil {
		return nil, err
	}
	defer v.root.Close()
	file, err := v.root.OpenFile(target, openFlags, 0)
	if err != nil {
		return nil, withoutPath(err)
	}
	return ticketFile(file, name, cut, c.server+v.dir)
}

// List returns what is offered, in order of name.
func (c *Catalogue) List() []wire.Entry {
	v, err := c.view()
	if err != nil {
		return nil
	}
	defer v.root.Close()
	var entries []wire.Entry
	// A folder that cannot be read is skipped, so the walk itself never fails.
	_ = fs.WalkDir(v.root.FS(), ".", func(name string, d fs.DirEntry, err error) error {
		switch {
		case err != nil || name == ".":
		case d.IsDir() && names.Hidden(name):
			return fs.SkipDir
		case !d.IsDir():
			if entry, ok := v.entry(name); ok {
				entries = append(entries, entry)
			}
		}
		return nil
	})
	slices.SortFunc(entries, func(a, b wire.Entry) int { return strings.Compare(a.Name, b.Name) })
	return entries
}

func (v view) entry(name string) (wire.Entry, bool) {
	target, err := v.target(name)
	if err != nil {
		return wire.Entry{}, false
	}
	info, err := v.root.Stat(target)
	if err == nil && info.Mode().Type() == fs.ModeDevice {
		size, err := v.measureDisk(target)
		return wire.Entry{Name: name, Size: size, Modified: info.ModTime()}, err == nil
	}
	if err != nil || !info.Mode().IsRegular() {
		return wire.Entry{}, false
	}
	return wire.Entry{Name: name, Size: info.Size(), Modified: info.ModTime()}, true
}

// measureDisk fails for one that could not be sent.
func (v view) measureDisk(target string) (int64, error) {
	file, err := v.root.OpenFile(target, openFlags, 0)
	if err != nil {
		return 0, err
	}
	disk, err := steady.Watch(file)
	if err != nil {
		return 0, err
	}
	return disk.Size, disk.Close()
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
