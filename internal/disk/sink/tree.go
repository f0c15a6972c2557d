package sink

import (
	"cmp"
	"errors"
	"io"
	"os"

	"github.com/coherentcast/cfdp/internal/disk"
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
	loan       *loan // if the disk has no room for a second copy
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
	if likeliest, ok := t.file.likeliestCopy(); ok {
		t.old, err = t.file.root.OpenRoot(likeliest.name)
		if err != nil {
			return opened, t.file.explain(err)
		}
	}
	err = t.reserve()
	// The bound keeps a ticket from claiming more pieces than the disk could fill.
	if (errors.Is(err, receiver.ErrNoRoom) || disk.IsFull(err)) && t.old != nil &&
		t.file.ticket.Layout.Size <= disk.FreeSpace(t.file.part.File).Capacity {
		err = t.takeLoan()
	}
	if err != nil {
		return opened, t.file.explain(err)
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

func (t *Tree) takeLoan() error {
	old, err := t.old.OpenRoot(".")
	if err != nil {
		return err
	}
	t.loan = newLoan(t.file.part, t.file.ticket.Layout, old)
	return t.file.room.reserveForLoan()
}

func (t *Tree) content() io.ReaderAt {
	if t.loan != nil {
		return t.loan
	}
	return t.file.part
}

// Aim implements Named.
func (t *Tree) Aim(name string, onExists OnExists) { t.file.Aim(name, onExists) }

// ReadAt implements receiver.Sink.
func (t *Tree) ReadAt(p []byte, offset int64) (int, error) {
	n, err := t.content().ReadAt(p, offset)
	return n, t.file.explain(err)
}

// WriteAt implements receiver.Sink.
func (t *Tree) WriteAt(p []byte, offset int64) (int, error) {
	if t.loan != nil && offset >= t.file.ticket.Head && t.loan.borrow(p, offset) {
		return len(p), nil
	}
	if err := t.giveBack(offset, int64(len(p))); err != nil {
		return 0, err
	}
	n, err := t.file.WriteAt(p, offset)
	if head := t.file.ticket.Head; err == nil && !t.fits && offset < head {
		err = t.file.explain(t.checkFilesFit(min(int64(n), head-offset)))
	}
	return n, err
}

func (t *Tree) giveBack(offset, length int64) error {
	if t.loan == nil {
		return nil
	}
	return t.file.explain(t.loan.giveBack(offset, length))
}

// checkFilesFit counts bytes of the head, and checks the room again as soon as that can be read.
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
	return t.file.room.checkFiles(manifest, t.old, t.file.onExists == Replace, t.loan != nil)
}

// Zero implements receiver.Sink.
func (t *Tree) Zero(offset, length int64) error {
	if err := t.giveBack(offset, length); err != nil {
		return err
	}
	return t.file.Zero(offset, length)
}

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
		if t.loan != nil && manifest != nil {
			t.loan.begin(manifest)
		}
	}
	return t.similar.ReadSimilar(p, offset)
}

func (t *Tree) closeOld() {
	if t.old != nil {
		t.old.Close()
	}
}

func (t *Tree) closeKept() {
	if t.kept != nil {
		t.kept.Close()
	}
}

func (t *Tree) closeLoan() {
	if t.loan != nil {
		t.loan.close()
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
	t.closeLoan()
	if p := t.file.part; p != nil && t.kept != nil && (record == nil || len(record) == 0 && p.readRecord() == nil) {
		_ = t.file.root.RemoveAll(t.stageName()) // without the partial file it would never expire
	}
	t.file.Abandon(record)
}
