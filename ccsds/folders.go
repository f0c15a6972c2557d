package ccsds

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/coherentcast/cfdp/internal/names"
	"github.com/coherentcast/cfdp/internal/scratch"
)

// partPrefix starts the names of files that are still arriving. No peer may use it.
const partPrefix = ".cfdp-"

var errNoFolder = errors.New("this entity has no folder")

// folders is the filestore. Every name that a peer gives is opened through an os.Root, so none leads outside.
type folders struct {
	config    Config                      // with absolute paths
	startSync func(*os.File) <-chan error // the simulator's does not wait for a disk
}

func openFolders(config Config) (*folders, error) {
	var failure error
	prepare := func(dir string) string {
		if dir == "" {
			return ""
		}
		absolute, err := filepath.Abs(dir)
		if err = cmp.Or(err, os.MkdirAll(dir, 0o777)); err != nil {
			failure = fmt.Errorf("cannot use %s as a folder: %w", dir, err)
		}
		return absolute
	}
	config.Dir, config.Buckets = prepare(config.Dir), maps.Clone(config.Buckets)
	for i := range config.Locals {
		config.Locals[i].Dir = prepare(config.Locals[i].Dir)
	}
	for i := range config.Peers {
		config.Peers[i].Dir = prepare(config.Peers[i].Dir)
	}
	for name, dir := range config.Buckets {
		config.Buckets[name] = prepare(dir)
	}
	return &folders{config: config, startSync: syncInBackground}, failure
}

func syncInBackground(file *os.File) <-chan error {
	done := make(chan error, 1)
	go func() { done <- file.Sync() }()
	return done
}

func (f *folders) dirFor(local, peer uint64) string {
	l := slices.IndexFunc(f.config.Locals, func(l Local) bool { return l.ID == local })
	p := slices.IndexFunc(f.config.Peers, func(p Peer) bool { return p.ID == peer })
	return cmp.Or(f.config.Locals[l].Dir, f.config.Peers[p].Dir, f.config.Dir)
}

// target is a name inside a folder.
type target struct {
	dir, name string
}

// locate reads a peer's name. An absolute one starts at the folder, and the folder itself is ".".
func (f *folders) locate(t Transaction, name string, flatten bool) (target, error) {
	dir := f.dirFor(t.Local, t.Peer)
	if bucket, rest, ok := strings.Cut(name, ":"); ok && f.config.Buckets[bucket] != "" {
		dir, name = f.config.Buckets[bucket], rest
	}
	parts := strings.FieldsFunc(name, func(r rune) bool { return r == '/' || r == '\\' })
	parts = slices.DeleteFunc(parts, func(part string) bool { return part == "." })
	switch {
	case dir == "":
		return target{}, errNoFolder
	case len(parts) == 0:
		return target{dir, "."}, nil
	case slices.Contains(parts, ".."):
		return target{}, fmt.Errorf("the name %q leads out of the folder", name)
	case flatten:
		parts = []string{strings.Join(parts, "_")}
	}
	if slices.ContainsFunc(parts, func(part string) bool { return strings.HasPrefix(strings.ToLower(part), partPrefix) }) {
		return target{}, fmt.Errorf("names that start with %s are kept for files that are arriving", partPrefix)
	}
	name = strings.Join(parts, "/")
	return target{dir, name}, names.Check(name)
}

// targetFor is where an incoming file belongs.
func (f *folders) targetFor(t Transaction) (target, error) {
	name := t.Destination
	if name == "" || strings.ContainsAny(name[len(name)-1:], `/\`) || f.config.Buckets[strings.TrimSuffix(name, ":")] != "" && strings.HasSuffix(name, ":") {
		name += baseName(t.Source)
	}
	to, err := f.locate(t, name, !f.config.Subdirectories)
	if err == nil && to.name == "." {
		err = fmt.Errorf("%q is not a file's name", name)
	}
	return to, err
}

func baseName(name string) string {
	return name[strings.LastIndexAny(name, `/\`)+1:]
}

// offered is locate for what a peer may read, which hidden files are not.
func (f *folders) offered(t Transaction, name string) (target, error) {
	from, err := f.locate(t, name, false)
	if err == nil && from.name != "." && names.Hidden(from.name) {
		err = fmt.Errorf("%q is hidden", name)
	}
	return from, err
}

func checkRoom(dir string, needed uint64) error {
	var disk unix.Statfs_t
	if needed == 0 || unix.Statfs(cmp.Or(dir, scratch.Dir()), &disk) != nil || disk.Blocks == 0 {
		return nil
	}
	if free := disk.Bavail * uint64(disk.Bsize); needed > free {
		return fmt.Errorf("the file needs %d octets more, and the disk has room for %d", needed, free)
	}
	return nil
}

// part is a file that is arriving.
type part struct {
	file      *os.File
	path      string // empty if it has no name, or no longer has this one
	startSync func() <-chan error
}

func partName(t Transaction) string {
	return fmt.Sprintf("%s%d-%d-%d.part", partPrefix, t.Local, t.ID.Source, t.ID.Sequence)
}

// newPart makes a temporary file where there is no folder.
func (f *folders) newPart(dir string, t Transaction) (*part, error) {
	if dir == "" {
		file, err := scratch.File()
		return f.asPart(file, "", err)
	}
	name := filepath.Join(dir, partName(t))
	_ = os.Remove(name) // left by a crash, if it exists
	file, err := os.OpenFile(name, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o666)
	return f.asPart(file, name, err)
}

func (f *folders) reopenPart(name string) (*part, error) {
	file, err := os.OpenFile(name, os.O_RDWR|unix.O_NOFOLLOW, 0)
	return f.asPart(file, name, err)
}

func (f *folders) asPart(file *os.File, name string, err error) (*part, error) {
	if err != nil {
		return nil, err
	}
	return &part{file, name, func() <-chan error { return f.startSync(file) }}, nil
}

func (p *part) discard() {
	p.file.Close()
	if p.path != "" {
		_ = os.Remove(p.path) // the next start sweeps what stays
	}
}

// sweep removes the parts of our local entities that no stored transaction has.
func (f *folders) sweep(wanted map[string]bool) {
	dirs := append(slices.Collect(maps.Values(f.config.Buckets)), f.config.Dir)
	for _, local := range f.config.Locals {
		dirs = append(dirs, local.Dir)
	}
	for _, peer := range f.config.Peers {
		dirs = append(dirs, peer.Dir)
	}
	slices.Sort(dirs)
	for _, dir := range slices.DeleteFunc(slices.Compact(dirs), func(dir string) bool { return dir == "" }) {
		for _, local := range f.config.Locals {
			found, _ := fs.Glob(os.DirFS(dir), fmt.Sprintf("%s%d-*.part", partPrefix, local.ID)) // the pattern is sound
			for _, name := range found {
				if !wanted[name] {
					_ = os.Remove(filepath.Join(dir, name)) // it only takes up room
				}
			}
		}
	}
}

// deliver gives a part its name, or the first free one like it, and returns the path.
func (f *folders) deliver(p *part, to target) (string, error) {
	root, err := os.OpenRoot(to.dir)
	if err != nil {
		return "", err
	}
	defer root.Close()
	from := filepath.Base(p.path)
	if filepath.Dir(p.path) != to.dir { // data came before the Metadata, which then chose another folder
		if from, err = copyInto(root, io.NewSectionReader(p.file, 0, 1<<62)); err != nil {
			return "", err
		}
		defer root.Remove(from) //nolint:errcheck // it is gone if all went well
	}
	if err := root.MkdirAll(path.Dir(to.name), 0o777); err != nil {
		return "", err
	}
	name, err := f.claim(root, from, to.name)
	if err != nil {
		return "", err
	}
	if dir, err := root.Open(path.Dir(name)); err == nil {
		_ = dir.Sync() // not every file system can
		dir.Close()
	}
	return filepath.Join(to.dir, name), nil
}

func (f *folders) claim(root *os.Root, from, name string) (string, error) {
	if f.config.Overwrite {
		return name, root.Rename(from, name)
	}
	for n, free := 0, name; n <= max(f.config.MaxRenames, 0); n, free = n+1, fmt.Sprintf("%s(%d)", name, n+1) {
		if err := renameNew(root, from, free); !errors.Is(err, fs.ErrExist) {
			return free, err
		}
	}
	return "", fmt.Errorf("%q exists, and no numbered name is free; remove some, or allow overwriting", name)
}

// renameNew renames a file, unless the new name is taken.
func renameNew(root *os.Root, from, to string) error {
	err := root.Link(from, to)
	if err == nil {
		return root.Remove(from)
	}
	if _, statErr := root.Lstat(to); statErr == nil {
		return fs.ErrExist
	}
	return root.Rename(from, to) // the file system has no hard links
}

// copyInto writes content to a hidden file in a folder, and returns its name once it is on disk.
func copyInto(root *os.Root, content io.Reader) (string, error) {
	file, err := os.CreateTemp(root.Name(), partPrefix+"copy-*")
	if err != nil {
		return "", err
	}
	_, err = io.Copy(file, content)
	if err = cmp.Or(err, file.Chmod(0o644), file.Sync(), file.Close()); err != nil {
		return "", errors.Join(err, os.Remove(file.Name()))
	}
	return filepath.Base(file.Name()), nil
}
