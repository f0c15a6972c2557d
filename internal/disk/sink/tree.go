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
	// punchEvery is how much is unpacked before its room is given back, where the content lies in one file.
	punchEvery = minPiece
)

// Tree is a Place for a folder. Its content is received like a file's, and is unpacked once it is verified.
type Tree struct {
	file       *File
	old        *os.Root // the folder that is likeliest to be an earlier version, if there is one
	kept       *os.Root // the stage that an earlier try left, if there is one
	similar    *tree.Reader
	headToCome int64 // bytes of the head to be written before it is next read; see checkFilesFit
	fits       bool
	leftOut    int
}

// AsTree makes a file's sink one for a folder.
func AsTree(f *File) *Tree {
	return &Tree{file: f, headToCome: f.ticket.Head}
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
	if err := t.reserve(); err != nil {
		return opened, t.file.explain(err)
	}
	if likeliest, ok := t.file.likeliestCopy(); ok {
		t.old, err = t.file.root.OpenRoot(likeliest.name)
		if err != nil {
			return opened, t.file.explain(err)
		}
	}
	return receiver.Opened{Record: t.file.part.readRecord(), Basis: t.old != nil || t.kept != nil}, nil
}

func (t *Tree) stageName() string { return t.file.part.stem + stageSuffix }

// reserve makes room for the content. What an earlier try unpacked serves as a basis, unless its room is needed.
func (t *Tree) reserve() error {
	err := t.file.room.reserve()
	switch {
	case !t.file.part.hasOwnFolder(stageSuffix):
	case err == nil:
		t.kept, _ = t.file.root.OpenRoot(t.stageName()) // without it, more is fetched
	case t.file.root.RemoveAll(t.stageName()) == nil:
		t.file.part.content.closeRest()
		err = t.file.room.reserve()
	}
	return err
}

// Aim implements Named.
func (t *Tree) Aim(name string, onExists OnExists) { t.file.Aim(name, onExists) }

// ReadAt implements receiver.Sink.
func (t *Tree) ReadAt(p []byte, offset int64) (int, error) { return t.file.ReadAt(p, offset) }

// WriteAt implements receiver.Sink.
func (t *Tree) WriteAt(p []byte, offset int64) (int, error) {
	n, err := t.file.WriteAt(p, offset)
	if head := t.file.ticket.Head; err == nil && !t.fits && offset < head {
		err = t.file.explain(t.checkFilesFit(min(int64(n), head-offset)))
	}
	return n, err
}

// checkFilesFit counts bytes of the head. As soon as that can be read, it refuses a folder whose many small files
// would take more room than there is: the ticket gives only the sum of their sizes.
func (t *Tree) checkFilesFit(written int64) error {
	t.headToCome -= written
	if t.headToCome > 0 {
		return nil
	}
	manifest, _ := t.manifest()
	if manifest == nil {
		t.headToCome = t.file.ticket.Head / 8 // some of it was parity, or packed
		return nil
	}
	t.fits = true
	return t.file.room.check(t.file.room.stillNeeded() + manifest.Slack(t.file.part.clusterSize(), t.old))
}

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
		t.similar = tree.NewReader(cmp.Or(manifest, new(tree.Manifest)), cmp.Or(t.old, t.kept))
		if t.old != nil && t.kept != nil {
			t.similar.Prefer(t.kept)
		}
	}
	return t.similar.ReadSimilar(p, offset)
}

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
	u := &tree.Unpacker{Manifest: manifest, Content: t.file.part, Consumed: t.file.part.content.freeBefore}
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
			"close or remove what is in their way, or rename them at the sender",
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

func (t *Tree) closeOld() {
	if t.old != nil {
		t.old.Close()
	}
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

func (t *Tree) closeKept() {
	if t.kept != nil {
		t.kept.Close()
	}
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
	t.closeKept()
	if p := t.file.part; p != nil && t.kept != nil && (record == nil || len(record) == 0 && p.readRecord() == nil) {
		_ = t.file.root.RemoveAll(t.stageName()) // without the partial file it would never expire
	}
	t.file.Abandon(record)
}
