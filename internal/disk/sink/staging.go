package sink

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/coherentcast/cfdp/internal/disk/tree"
	"github.com/coherentcast/cfdp/internal/receiver"
)

// This file takes a verified folder through the stage to its place.

// Commit implements receiver.Sink.
func (t *Tree) Commit(int64) error {
	t.file.part.saving.Wait()
	t.closeSimilar()
	t.closeKept()
	manifest, err := t.manifest()
	if err != nil {
		return err
	}
	t.leftOut = manifest.LeftOut
	u := &tree.Unpacker{Manifest: manifest, Content: t.content(), Consumed: t.file.part.content.freeBefore}
	if !syncsAll {
		u.Flush = flush
	}
	err = t.place(u)
	t.clear(u.LeftInStage)
	for _, name := range u.Replaced {
		t.file.replaced = append(t.file.replaced, filepath.Join(t.file.Path(), name))
	}
	if err != nil {
		return t.file.explain(err)
	}
	t.Abandon(nil)
	if u.Refused > 0 {
		return fmt.Errorf("%s is there but for %d of its names, which cannot be used here: %s; "+
			"make room for them, close or remove what is in their way, or rename them at the sender",
			t.file.Path(), u.Refused, strings.Join(u.Problems, ", "))
	}
	return nil
}

// clear removes the hidden files, but for a stage that is kept for the next try.
func (t *Tree) clear(keepStage bool) {
	f, p := t.file, t.file.part
	if keepStage && !p.unresumable {
		// The empty partial file stays, so that the stage expires with it.
		_, _ = p.dropPieces(), p.Truncate(0) // only for their room
		p.Close()
	} else {
		_ = f.root.RemoveAll(t.stageName()) // there may be none
		p.remove()
	}
	f.part = nil
	if filepath.Dir(p.stem) == f.name {
		_ = f.root.Chtimes(f.name, f.ticket.Modified, f.ticket.Modified) // they were inside, so its time has moved
	}
}

// place unpacks the content, unless a folder has all of it already. It checks again, since time has passed since Open.
func (t *Tree) place(u *tree.Unpacker) error {
	if err := t.file.checkNotMoved(); err != nil {
		return err
	}
	copies := t.file.copies()
	if err := t.makeStage(u, len(copies) > 0 && t.file.onExists == Replace); err != nil {
		return err
	}
	defer u.Stage.Close()
	for _, c := range copies {
		if err := t.openOld(u, c.name); err != nil {
			return err
		}
		if u.Unchanged() {
			if t.file.onExists == Replace {
				u.SetTimes(t.old)
			}
			t.file.name, t.file.upToDate = c.name, true
			return nil
		}
	}
	if t.file.onExists != Replace {
		u.Old = nil
	}
	return t.unpack(u)
}

func (t *Tree) openOld(u *tree.Unpacker, name string) (err error) {
	t.closeOld()
	t.old, err = t.file.root.OpenRoot(name)
	u.Old = t.old
	return err
}

func (t *Tree) hasAll(u *tree.Unpacker, name string) bool {
	stage, err := t.file.root.OpenRoot(t.stageName())
	if err != nil {
		return false
	}
	defer stage.Close()
	return t.openOld(u, name) == nil && u.OldIsLike(stage)
}

func (t *Tree) makeStage(u *tree.Unpacker, updates bool) (err error) {
	// The partial file's lock covers the stage, so one that is there was left by an earlier try.
	stage, mode := t.stageName(), fs.FileMode(0o777)
	if updates {
		mode = 0o700 // the old folder may be private
	}
	if err := errors.Join(t.file.root.RemoveAll(stage), t.file.root.Mkdir(stage, mode)); err != nil {
		return err
	}
	u.Stage, err = t.file.root.OpenRoot(stage)
	return err
}

func (t *Tree) unpack(u *tree.Unpacker) (err error) {
	stage := t.stageName()
	t.file.part.dropRecord()
	err = u.Build()
	t.closeLoan() // Windows replaces no file that is open
	if err == nil && u.Old == nil {
		u.SetTimes(u.Stage)
	}
	err = cmp.Or(err, syncAll(t.file.part.File))
	if err != nil {
		return err
	}
	if u.Old == nil {
		u.Stage.Close() // Windows renames no folder that is open
		err = t.renameStage(stage, func(name string) bool { return t.hasAll(u, name) })
		u.LeftInStage = err != nil && !errors.Is(err, receiver.ErrSkipped)
	} else {
		u.Merge(func(name string) error {
			return t.file.root.Rename(filepath.Join(stage, name), filepath.Join(t.file.name, name))
		})
		u.SetTimes(u.Old)
	}
	_ = t.file.root.Chtimes(t.file.name, t.file.ticket.Modified, t.file.ticket.Modified)
	return cmp.Or(err, syncAll(t.file.part.File))
}

// renameStage gives the stage the first free name. It also accepts a folder that has the content already, as when
// machines that share a disk receive the same push.
func (t *Tree) renameStage(stage string, hasAll func(name string) bool) error {
	for n := range maxRenames {
		name := t.file.numbered(n)
		_, err := t.file.root.Lstat(name)
		if errors.Is(err, fs.ErrNotExist) {
			err = t.file.root.Rename(stage, name)
			if !errors.Is(err, fs.ErrExist) {
				t.file.name = name
				return err
			}
		}
		switch {
		case hasAll(name):
			t.file.name, t.file.upToDate = name, true
			return nil
		case t.file.onExists == Skip:
			return t.file.skipped()
		case t.file.onExists == Replace:
			return errors.New("something else has taken that name meanwhile")
		}
	}
	return fmt.Errorf("%d copies with that name exist already", maxRenames)
}
