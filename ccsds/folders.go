package ccsds

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/disk/secrets"
	"github.com/coherentcast/cfdp/internal/disk/store"
)

// partPrefix starts the names of files that are still arriving. No peer may use it.
const partPrefix = ".cfdp-"

var errNoFolder = errors.New("this entity has no folder")

// folders is the filestore. Every name that a peer gives is opened through an os.Root, so none leads outside.
type folders struct {
	config  Config // with absolute paths
	secrets *secrets.Guard
	storage storage
}

// storage has the calls whose answers depend on the device. Tests replace them, to fail or to not wait for it.
type storage struct {
	startSync func(*os.File) <-chan error
	syncDir   func(root *os.Root, name string) error
	freeSpace func(*os.File) disk.Space
}

// openFolders creates the folders that do not exist yet.
func openFolders(config Config, storage storage) (*folders, error) {
	var failure error
	prepare := func(dir string) string {
		if dir == "" {
			return ""
		}
		absolute, err := names.Absolute(dir)
		err = cmp.Or(err, os.MkdirAll(dir, 0o777))
		if err != nil {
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
	guard := secrets.New(secrets.Config{State: config.State, Private: config.Private})
	return &folders{config: config, secrets: guard, storage: storage}, failure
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
	reserved := func(part string) bool { return strings.HasPrefix(strings.ToLower(part), partPrefix) }
	if slices.ContainsFunc(parts, reserved) {
		return target{}, fmt.Errorf("names that start with %s are kept for files that are arriving", partPrefix)
	}
	name = strings.Join(parts, "/")
	return target{dir, name}, names.Check(name)
}

// targetFor is where an incoming file belongs.
func (f *folders) targetFor(t Transaction) (target, error) {
	name := t.Destination
	bucket, endsInColon := strings.CutSuffix(name, ":")
	if name == "" || strings.ContainsAny(name[len(name)-1:], `/\`) || endsInColon && f.config.Buckets[bucket] != "" {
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

// locateReadable is locate for what a peer may read, which hidden files are not.
func (f *folders) locateReadable(t Transaction, name string) (target, error) {
	from, err := f.locate(t, name, false)
	if err == nil && from.name != "." && names.Hidden(from.name) {
		err = fmt.Errorf("%q is hidden", name)
	}
	if err != nil {
		return from, err
	}
	return from, cmp.Or((&names.ShortNames{FS: os.DirFS(from.dir)}).Check(from.name), f.checkSendable(from))
}

// checkSendable returns why a file must not go to a peer, or nil.
func (f *folders) checkSendable(file target) error {
	path := names.Resolve(filepath.Join(file.dir, file.name))
	info, err := os.Stat(path)
	if err != nil {
		return nil // opening it says why
	}
	return f.secrets.Check(path, info)
}

// checkRoom fails if more bytes would use a folder's reserve of free space.
// With no folder they go to a temporary file, which soon vanishes and so may use the reserve.
func (f *folders) checkRoom(dir string, needed uint64) error {
	if needed == 0 {
		return nil
	}
	keepFree := disk.KeepFree
	if dir == "" {
		dir, keepFree = disk.ScratchDir(), 0
	}
	folder, err := os.OpenFile(dir, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil // writing to it says why
	}
	defer folder.Close()
	if room := f.storage.freeSpace(folder).Room(keepFree); signed(needed) > room {
		return fmt.Errorf("the file needs %d bytes more, and the disk has room for %d", needed, max(room, 0))
	}
	return nil
}

func (f *folders) all() []string {
	dirs := append(slices.Collect(maps.Values(f.config.Buckets)), f.config.Dir)
	for _, local := range f.config.Locals {
		dirs = append(dirs, local.Dir)
	}
	for _, peer := range f.config.Peers {
		dirs = append(dirs, peer.Dir)
	}
	slices.Sort(dirs)
	return slices.DeleteFunc(slices.Compact(dirs), func(dir string) bool { return dir == "" })
}

// checkStateFile refuses a state file that a peer could read, or write beside.
func (f *folders) checkStateFile(state string) error {
	for _, dir := range f.all() {
		name, err := filepath.Rel(names.Resolve(dir), names.Resolve(state))
		if state == store.Memory || err != nil || !filepath.IsLocal(name) {
			continue
		}
		c := f.config
		readable := !names.Hidden(name) && !c.RefuseRequests
		writable := c.FilestoreRequests || c.Subdirectories || c.Overwrite && filepath.Dir(name) == "."
		if readable || writable {
			return fmt.Errorf("the state file %s lies in %s, where peers could reach it; "+
				"name another with --state, or another folder", state, dir)
		}
	}
	return nil
}
