package tree

import (
	"cmp"
	"crypto/rand"
	"errors"
	"io"
	"os"
	"path"
	"path/filepath"

	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/disk/stamp"
)

// PartSuffix ends the name of a hidden file that is not yet in its place.
const PartSuffix = ".cfdp-part"

// Merge moves what was staged into the old folder, each file in one step. What only the old folder has stays.
// A file that cannot be moved is refused, and stays in the stage.
func (u *Unpacker) Merge(move func(name string) error) {
	old := &cursor{root: u.Old}
	defer old.close()
	for i := range u.Manifest.Entries {
		e := &u.Manifest.Entries[i]
		if !u.staged[i] {
			continue
		}
		if err := u.merge(old, e, move); err != nil {
			u.refuse(e, err)
			u.LeftInStage = u.LeftInStage || e.Size > 0
		} else if u.edited[e.Path] {
			u.Replaced = append(u.Replaced, e.Path)
		}
	}
}

func (u *Unpacker) merge(old *cursor, e *Entry, move func(name string) error) error {
	if u.refused[path.Dir(e.Path)] {
		return errNoFolder
	}
	dir, base, err := old.parent(e.Path)
	if err != nil {
		return err
	}
	info, err := dir.Lstat(base)
	switch {
	case err == nil && info.IsDir() != (e.Type == Folder):
		return errors.New("a folder is here in place of a file, or the reverse")
	case e.Type == Folder && err == nil:
		return nil
	case e.Type == Folder:
		return dir.Mkdir(base, 0o777)
	}
	err = move(e.Path)
	if disk.IsOtherMount(err) {
		return u.moveAcross(e, dir, base)
	}
	return err
}

// moveAcross takes a staged entry to another file system, where it too gets its name in one step.
func (u *Unpacker) moveAcross(e *Entry, dir *os.Root, base string) (err error) {
	hidden := "." + rand.Text()[:10] + PartSuffix
	if e.Type == Link {
		err = dir.Symlink(filepath.FromSlash(e.Target), hidden)
	} else {
		err = u.copyStaged(e, dir, hidden, stamp.Examine(dir, base))
	}
	if err == nil {
		err = dir.Rename(hidden, base)
	}
	if err != nil {
		_ = dir.Remove(hidden) // it may not have been made
		return err
	}
	_ = u.Stage.Remove(e.Path) // only for its room
	return disk.SyncDir(dir, ".")
}

func (u *Unpacker) copyStaged(e *Entry, dir *os.Root, name string, old *stamp.Old) error {
	from, err := u.Stage.Open(e.Path)
	if err != nil {
		return err
	}
	defer from.Close()
	to, err := createFile(dir, name, e, old)
	if err != nil {
		return err
	}
	err = u.copySparsely(to, io.NewSectionReader(from, 0, e.Size), func(int64) {})
	return cmp.Or(err, to.Sync(), to.Close())
}
