package sink

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/coherentcast/cfdp/internal/disk/tree"
	"github.com/coherentcast/cfdp/internal/receiver"
)

const (
	stageSuffix = ".cfdp-stage"
	// punchEvery is how much is unpacked before its room in the partial file is given back.
	punchEvery = 64 << 20
)

// Tree is a Place for a folder. Its content is received like a file's, and is unpacked once it is verified.
type Tree struct {
	file    *File
	old     *os.Root // the folder that is likeliest to be an earlier version, if there is one
	similar *tree.Reader
	leftOut int
}

// AsTree makes a file's sink one for a folder.
func AsTree(f *File) *Tree {
	return &Tree{file: f}
}

// Delivery implements Place.
func (t *Tree) Delivery() Delivery {
	d := t.file.Delivery()
	d.LeftOut = t.leftOut
	return d
}

// Open implements receiver.Sink.
func (t *Tree) Open() (opened receiver.Opened, err error) {
	if err := t.file.open(); err != nil {
		return opened, t.file.explain(err)
	}
	if likeliest, ok := t.file.likeliestCopy(); ok {
		t.old, err = t.file.root.OpenRoot(likeliest.name)
		if err != nil {
			return opened, t.file.explain(err)
		}
	}
	return receiver.Opened{Record: t.file.part.readRecord(), Basis: t.old != nil}, nil
}

// Aim implements Named.
func (t *Tree) Aim(name string, onExists OnExists) { t.file.Aim(name, onExists) }

// ReadAt implements receiver.Sink.
func (t *Tree) ReadAt(p []byte, offset int64) (int, error) { return t.file.ReadAt(p, offset) }

// WriteAt implements receiver.Sink.
func (t *Tree) WriteAt(p []byte, offset int64) (int, error) { return t.file.WriteAt(p, offset) }

// Zero implements receiver.Sink.
func (t *Tree) Zero(offset, length int64) error { return t.file.Zero(offset, length) }

// Save implements receiver.Sink.
func (t *Tree) Save(record []byte) { t.file.Save(record) }

// Keep implements receiver.Basis.
func (t *Tree) Keep() error { return t.file.Keep() }

func (t *Tree) manifest() (*tree.Manifest, error) {
	return tree.ReadManifest(t.file.part, t.file.ticket.Head, t.file.ticket.Layout.Size)
}

// ReadBasis implements receiver.Basis. It is called only once the head is here.
func (t *Tree) ReadBasis(p []byte, offset int64) bool {
	if t.similar == nil {
		manifest, _ := t.manifest() // Commit says what is wrong with it
		t.similar = tree.NewReader(cmp.Or(manifest, new(tree.Manifest)), t.old)
	}
	return t.similar.ReadSimilar(p, offset)
}

// Commit implements receiver.Sink.
func (t *Tree) Commit(int64) error {
	t.file.part.saving.Wait()
	t.closeSimilar()
	manifest, err := t.manifest()
	if err != nil {
		return err
	}
	t.leftOut = manifest.LeftOut
	u := &tree.Unpacker{Manifest: manifest, Content: t.file.part, SyncEach: !syncsAll}
	err = t.place(u)
	for _, name := range u.Replaced {
		t.file.replaced = append(t.file.replaced, filepath.Join(t.file.Path(), name))
	}
	if err != nil {
		return t.file.explain(err)
	}
	t.Abandon(nil)
	if u.Refused > 0 {
		return fmt.Errorf("%s is there but for %d of its names, which cannot be used here: %s; "+
			"remove what is in their way, or rename them at the sender",
			t.file.Path(), u.Refused, strings.Join(u.Problems, ", "))
	}
	return nil
}

// place unpacks the content, unless a folder has all of it already. It checks again, since time has passed since Open.
func (t *Tree) place(u *tree.Unpacker) error {
	if err := t.file.checkNotMoved(); err != nil {
		return err
	}
	for _, c := range t.file.copies() {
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
	return t.openOld(u, name) == nil && u.Unchanged()
}

func (t *Tree) closeOld() {
	if t.old != nil {
		t.old.Close()
	}
}

func (t *Tree) unpack(u *tree.Unpacker) (err error) {
	// The partial file's lock covers the stage, so one that is there was left by a crash.
	stage := t.file.part.stem + stageSuffix
	mode := fs.FileMode(0o777)
	if u.Old != nil {
		mode = 0o700 // the old folder may be private
	}
	if err := errors.Join(t.file.root.RemoveAll(stage), t.file.root.Mkdir(stage, mode)); err != nil {
		return err
	}
	defer t.file.root.RemoveAll(stage) //nolint:errcheck // it expires, if need be
	u.Stage, err = t.file.root.OpenRoot(stage)
	if err != nil {
		return err
	}
	t.file.part.dropRecord()
	var freed int64
	u.Consumed = func(offset int64) {
		if offset-freed >= punchEvery {
			punchHole(t.file.part.File, freed, offset-freed)
			freed = offset
		}
	}
	err = u.Build()
	if err == nil && u.Old == nil {
		u.SetTimes(u.Stage)
	}
	u.Stage.Close()
	err = cmp.Or(err, syncAll(t.file.part.File))
	if err != nil {
		return err
	}
	if u.Old == nil {
		err = t.renameStage(stage, func(name string) bool { return freed == 0 && t.hasAll(u, name) })
	} else {
		err = u.Merge(func(name string) error {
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

func (t *Tree) closeSimilar() {
	if t.similar != nil {
		t.similar.Close()
		t.similar = nil
	}
}

// Abandon implements receiver.Sink.
func (t *Tree) Abandon(record []byte) {
	t.closeSimilar()
	t.closeOld()
	t.file.Abandon(record)
}
