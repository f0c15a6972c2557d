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

// Tree is a Place for a folder. Its content gathers like a file's, and is unpacked once it is verified.
type Tree struct {
	*File
	old     *os.Root // the folder that is likeliest to be an earlier version, if there is one
	similar *tree.Reader
	leftOut int
}

// AsTree makes a file's sink one for a folder.
func AsTree(f *File) *Tree {
	return &Tree{File: f}
}

// Delivery implements Place.
func (t *Tree) Delivery() Delivery {
	d := t.File.Delivery()
	d.LeftOut = t.leftOut
	return d
}

// Open implements receiver.Sink.
func (t *Tree) Open() (opened receiver.Opened, err error) {
	if err := t.open(); err != nil {
		return opened, t.explain(err)
	}
	if likeliest, ok := t.likeliestCopy(); ok {
		t.old, err = t.root.OpenRoot(likeliest.name)
		if err != nil {
			return opened, t.explain(err)
		}
	}
	return receiver.Opened{Record: t.part.readRecord(), Basis: t.old != nil}, nil
}

func (t *Tree) manifest() (*tree.Manifest, error) {
	return tree.ReadManifest(t.part, t.ticket.Head, t.ticket.Layout.Size)
}

// ReadBasis implements receiver.Basis. It is called only once the head is here.
func (t *Tree) ReadBasis(p []byte, offset int64) bool {
	if t.similar == nil {
		manifest, _ := t.manifest() // Commit says what is wrong with it
		t.similar = &tree.Reader{Manifest: cmp.Or(manifest, new(tree.Manifest)), Cursor: tree.Cursor{Root: t.old}}
	}
	return t.similar.ReadSimilar(p, offset)
}

// Commit implements receiver.Sink.
func (t *Tree) Commit(int64) error {
	t.part.saving.Wait()
	t.closeSimilar()
	manifest, err := t.manifest()
	if err != nil {
		return err
	}
	t.leftOut = manifest.LeftOut
	u := &tree.Unpacker{Manifest: manifest, Content: t.part, SyncEach: !syncsAll}
	err = t.place(u)
	for _, name := range u.Replaced {
		t.replaced = append(t.replaced, filepath.Join(t.Path(), name))
	}
	if err != nil {
		return t.explain(err)
	}
	t.Abandon(nil)
	if u.Refused > 0 {
		return fmt.Errorf("%s is there but for %d of its names, which cannot be used here: %s; remove what is in their way, or rename them at the sender",
			t.Path(), u.Refused, strings.Join(u.Problems, ", "))
	}
	return nil
}

// place unpacks the content, unless a folder has all of it already. It looks afresh, since time has passed since Open.
func (t *Tree) place(u *tree.Unpacker) error {
	if err := t.checkInPlace(); err != nil {
		return err
	}
	for _, c := range t.copies() {
		if err := t.openOld(u, c.name); err != nil {
			return err
		}
		if u.Unchanged() {
			if t.onExists == Replace {
				u.SetTimes(t.old)
			}
			t.name, t.upToDate = c.name, true
			return nil
		}
	}
	if t.onExists != Replace {
		u.Old = nil
	}
	return t.unpack(u)
}

func (t *Tree) openOld(u *tree.Unpacker, name string) (err error) {
	t.closeOld()
	t.old, err = t.root.OpenRoot(name)
	u.Old = t.old
	return err
}

func (t *Tree) holdsAll(u *tree.Unpacker, name string) bool {
	return t.openOld(u, name) == nil && u.Unchanged()
}

func (t *Tree) closeOld() {
	if t.old != nil {
		t.old.Close()
	}
}

func (t *Tree) unpack(u *tree.Unpacker) (err error) {
	// The partial file's lock covers the stage, so one that is there was left by a crash.
	stage := t.part.stem + stageSuffix
	mode := fs.FileMode(0o777)
	if u.Old != nil {
		mode = 0o700 // the old folder may be private
	}
	if err := errors.Join(t.root.RemoveAll(stage), t.root.Mkdir(stage, mode)); err != nil {
		return err
	}
	defer t.root.RemoveAll(stage) //nolint:errcheck // it expires, if need be
	u.Stage, err = t.root.OpenRoot(stage)
	if err != nil {
		return err
	}
	t.part.dropRecord()
	var freed int64
	u.Consumed = func(offset int64) {
		if offset-freed >= punchEvery {
			punchHole(t.part.File, freed, offset-freed)
			freed = offset
		}
	}
	err = u.Build()
	if err == nil && u.Old == nil {
		u.SetTimes(u.Stage)
	}
	u.Stage.Close()
	err = cmp.Or(err, syncAll(t.part.File))
	if err != nil {
		return err
	}
	if u.Old == nil {
		err = t.claimFolderName(stage, func(name string) bool { return freed == 0 && t.holdsAll(u, name) })
	} else {
		err = u.Merge(func(name string) error { return t.root.Rename(filepath.Join(stage, name), filepath.Join(t.name, name)) })
		u.SetTimes(u.Old)
	}
	_ = t.root.Chtimes(t.name, t.ticket.Modified, t.ticket.Modified)
	return cmp.Or(err, syncAll(t.part.File))
}

// claimFolderName is content with the same folder under that name, as when machines that share it take one push.
func (t *Tree) claimFolderName(stage string, holdsAll func(name string) bool) error {
	for n := range maxRenames {
		name := t.numbered(n)
		_, err := t.root.Lstat(name)
		if errors.Is(err, fs.ErrNotExist) {
			err = t.root.Rename(stage, name)
			if !errors.Is(err, fs.ErrExist) {
				t.name = name
				return err
			}
		}
		switch {
		case holdsAll(name):
			t.name, t.upToDate = name, true
			return nil
		case t.onExists == Skip:
			return t.skipped()
		case t.onExists == Replace:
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
	t.File.Abandon(record)
}
