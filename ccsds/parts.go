package ccsds

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/coherentcast/cfdp/internal/disk"
)

// part is the partial file of an incoming transaction.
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
		file, err := disk.ScratchFile()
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
	return &part{file, name, func() <-chan error { return f.storage.startSync(file) }}, nil
}

func (p *part) discard() {
	p.file.Close()
	if p.path != "" {
		_ = os.Remove(p.path) // the next start sweeps what stays
	}
}

// sweep removes the parts of our local entities that no stored transaction has.
func (f *folders) sweep(wanted map[string]bool) {
	for _, dir := range f.all() {
		for _, local := range f.config.Locals {
			found, _ := fs.Glob(os.DirFS(dir), fmt.Sprintf("%s%d-*.part", partPrefix, local.ID)) // the pattern is valid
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
		from, err = copyInto(root, io.NewSectionReader(p.file, 0, 1<<62))
		if err != nil {
			return "", err
		}
		defer root.Remove(from) //nolint:errcheck // it is gone if all went well
	}
	if err := root.MkdirAll(path.Dir(to.name), 0o777); err != nil {
		return "", err
	}
	name, err := f.rename(root, from, to.name)
	if err != nil {
		return "", err
	}
	if err := f.storage.syncDir(root, path.Dir(name)); err != nil {
		// The sender is told that the file was refused, so take the name back, unless the old file is gone already.
		if !f.config.Overwrite {
			_ = root.Rename(name, from) // if it stays, it is at least whole
		}
		return "", err
	}
	return filepath.Join(to.dir, name), nil
}

// rename returns the name that the file got, which has a number if the wanted one is taken.
func (f *folders) rename(root *os.Root, from, name string) (string, error) {
	if f.config.Overwrite {
		return name, root.Rename(from, name)
	}
	for n, free := 0, name; n <= max(f.config.MaxRenames, 0); n, free = n+1, fmt.Sprintf("%s(%d)", name, n+1) {
		if err := disk.RenameIfFree(root, from, free); !errors.Is(err, fs.ErrExist) {
			return free, err
		}
	}
	return "", fmt.Errorf("%q exists, and no numbered name is free; remove some, or allow overwriting", name)
}

// copyInto writes content to a hidden file in a folder, and returns its name once it is on disk.
func copyInto(root *os.Root, content io.Reader) (string, error) {
	file, err := os.CreateTemp(root.Name(), partPrefix+"copy-*")
	if err != nil {
		return "", err
	}
	_, err = io.Copy(file, content)
	err = cmp.Or(err, file.Chmod(0o644), file.Sync(), file.Close())
	if err != nil {
		return "", errors.Join(err, os.Remove(file.Name()))
	}
	return filepath.Base(file.Name()), nil
}
