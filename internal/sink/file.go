// Package sink puts received content in its place. Nothing has its final name until it is verified and synced.
package sink

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/coherentcast/cfdp/internal/display"
	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/wire"
)

// OnExists says what happens when the name is taken.
type OnExists int

// The choices.
const (
	Rename OnExists = iota
	Replace
	Skip
)

const (
	// writeBehind is how much is written before the system is asked to start on it, so that the last sync is short.
	writeBehind = 8 << 20
	maxReserve  = 1 << 30
	maxRenames  = 10_000
)

// File is a receiver.Sink for one file. The content gathers in a hidden file beside its destination.
type File struct {
	root     *os.Root
	name     string
	ticket   wire.Ticket
	onExists OnExists

	// KeepFree is the share of the disk that must stay free.
	KeepFree float64
	// MaxSize bounds a stream, whose ticket has no size. Zero is no bound.
	MaxSize int64

	part      *part
	reused    bool // it had something in it
	basis     *os.File
	basisWas  fs.FileInfo // nil if the basis is the part
	upToDate  bool
	unflushed int
}

// NewFile returns a sink for the named file under root. It touches nothing before Open.
func NewFile(root *os.Root, name string, ticket *wire.Ticket, onExists OnExists) *File {
	return &File{root: root, name: name, ticket: *ticket, onExists: onExists}
}

// Name is the file's name under the root.
func (f *File) Name() string {
	return f.name
}

// Path is where the file is, or is to go.
func (f *File) Path() string {
	return filepath.Join(f.root.Name(), f.name)
}

func (f *File) explain(err error) error {
	if err == nil || errors.Is(err, receiver.ErrSkipped) {
		return err
	}
	return cannotWrite(f.Path(), err)
}

// Open implements receiver.Sink.
func (f *File) Open() (opened receiver.Opened, err error) {
	if err := f.open(); err != nil {
		return opened, f.explain(err)
	}
	if !f.reused {
		f.part.dropRecord() // what it names is gone
	}
	opened.Record = f.part.readRecord()
	// What another version left half done is likelier to be good than the version before that.
	if f.reused && !receiver.RecordIsFor(opened.Record, &f.ticket) {
		f.basis, opened.Basis, opened.InPlace = f.part.File, true, true
	} else if info, err := f.root.Lstat(f.name); err == nil && info.Mode().IsRegular() && info.Size() > 0 {
		if f.basis, err = f.root.Open(f.name); err == nil {
			opened.Basis, opened.Twin, f.basisWas = true, info.Size() == f.ticket.Layout.Size, info
		}
	}
	return opened, nil
}

// ReadBasis implements receiver.Basis.
func (f *File) ReadBasis(p []byte, offset int64) bool {
	n, _ := f.basis.ReadAt(p, offset)
	clear(p[n:]) // a file that has grown still has its old last blocks
	return n > 0
}

// Keep implements receiver.Basis.
func (f *File) Keep() error {
	now, err := f.root.Lstat(f.name)
	if err != nil || !os.SameFile(now, f.basisWas) || now.Size() != f.basisWas.Size() || !now.ModTime().Equal(f.basisWas.ModTime()) {
		return f.explain(errors.New("it changed while it was being compared"))
	}
	_ = f.basis.Sync() // it was not opened for writing, which some systems mind
	if f.onExists == Replace {
		f.setMode(f.basis)
	}
	f.Abandon(nil)
	if f.upToDate = true; f.onExists == Replace {
		_ = f.root.Chtimes(f.name, f.ticket.Modified, f.ticket.Modified)
	}
	return nil
}

// UpToDate reports whether the destination proved to be the content already.
func (f *File) UpToDate() bool {
	return f.upToDate
}

func (f *File) closeBasis() {
	if f.basisWas != nil {
		f.basis.Close()
	}
}

// setMode gives a file the ticket's run bit. Not every file system keeps one.
func (f *File) setMode(file *os.File) {
	if info, err := file.Stat(); err == nil && (info.Mode()&0o100 != 0) != f.ticket.Executable {
		mode := info.Mode().Perm() &^ 0o111
		if f.ticket.Executable {
			mode |= mode & 0o444 >> 2
		}
		_ = file.Chmod(mode)
	}
}

// Zero implements receiver.Sink.
func (f *File) Zero(offset, length int64) error {
	if err := f.checkSize(offset + length - 1); err != nil || punchHole(f.part.File, offset, length) {
		return err
	}
	return f.explain(writeZeros(f.part, offset, length))
}

func (f *File) open() (err error) {
	if info, err := f.root.Lstat(f.name); err == nil {
		if f.onExists == Skip {
			return f.skipped()
		}
		if folder := f.ticket.Kind == wire.Folder; f.onExists == Replace && folder && !info.IsDir() {
			return errors.New("something that is not a folder has that name")
		} else if f.onExists == Replace && !folder && !info.Mode().IsRegular() && info.Mode()&fs.ModeSymlink == 0 {
			return errors.New("something that is not a file has that name")
		}
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	dir := filepath.Dir(f.name)
	if err := f.root.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	mode := fs.FileMode(0o666)
	if f.ticket.Executable {
		mode = 0o777
	}
	if dir != "." {
		Expire(f.root, dir)
	}
	if f.part, err = openPart(f.root, f.name, mode); err != nil {
		return err
	}
	info, err := f.part.Stat()
	if err != nil {
		return err
	}
	size := f.ticket.Layout.TotalBlocks() * int64(f.ticket.Layout.BlockSize)
	if f.reused = info.Size() > 0 && allocated(info) > 0; f.ticket.Open {
		return f.part.Truncate(0)
	}
	return cmp.Or(f.checkRoom(size-f.ticket.Holes-allocated(info)), f.part.Truncate(size))
}

func (f *File) checkSize(offset int64) error {
	if f.MaxSize > 0 && offset >= f.MaxSize+int64(f.ticket.Layout.BlockSize) {
		return fmt.Errorf("the stream is longer than the %s that this listener takes; raise --max-size", display.Size(f.MaxSize))
	}
	return nil
}

func (f *File) checkRoom(need int64) error {
	free, capacity := freeSpace(f.part.File)
	if reserve := min(int64(f.KeepFree*float64(capacity)), maxReserve); capacity > 0 && free-reserve < need {
		return fmt.Errorf("%w: the file needs %d more octets and %d are free", errDiskFull, need, max(free-reserve, 0))
	}
	return nil
}

func (f *File) skipped() error {
	return fmt.Errorf("%w: %s exists", receiver.ErrSkipped, f.Path())
}

// ReadAt implements receiver.Sink.
func (f *File) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.part.ReadAt(p, offset)
	return n, f.explain(err)
}

// WriteAt implements receiver.Sink.
func (f *File) WriteAt(p []byte, offset int64) (int, error) {
	if err := f.checkSize(offset); err != nil {
		return 0, err
	}
	n, err := f.part.WriteAt(p, offset)
	// Only whole chunks count: single blocks are soon written over.
	if n == f.ticket.Layout.ChunkSize() {
		f.unflushed += n
	}
	if f.unflushed >= writeBehind {
		f.unflushed = 0
		startWriting(f.part.File)
		if f.KeepFree > 0 && err == nil {
			err = f.checkRoom(0) // other transfers may have been promised the same room
		}
	}
	return n, f.explain(err)
}

// Commit implements receiver.Sink.
func (f *File) Commit(size int64) error {
	return f.explain(f.commit(size))
}

func (f *File) commit(size int64) error {
	if err := f.part.finish(size); err != nil {
		return err
	}
	f.setMode(f.part.File) // it may have been begun for a version that had another
	f.closeBasis()
	_ = f.root.Chtimes(f.part.stem+partSuffix, f.ticket.Modified, f.ticket.Modified)
	if err := f.part.whileLocked(f.claimName); err != nil {
		return err
	}
	f.part = nil
	return syncDir(f.root, filepath.Dir(f.name))
}

func (f *File) claimName(from string) error {
	if f.onExists == Replace {
		return f.root.Rename(from, f.name)
	}
	for n := range maxRenames {
		name := numbered(f.name, n)
		switch err := renameIfFree(f.root, from, name); {
		case err == nil:
			f.name = name
			return nil
		case !errors.Is(err, fs.ErrExist):
			return err
		case f.onExists == Skip:
			return f.skipped()
		}
	}
	return fmt.Errorf("%d copies with that name exist already", maxRenames)
}

// numbered gives "notes (2).tar.gz" for "notes.tar.gz" and 2, and the name itself for 0.
func numbered(name string, n int) string {
	if n == 0 {
		return name
	}
	extension := filepath.Ext(name)
	if stem := strings.TrimSuffix(name, extension); filepath.Ext(stem) == ".tar" {
		extension = ".tar" + extension
	}
	return fmt.Sprintf("%s (%d)%s", strings.TrimSuffix(name, extension), n, extension)
}

// renameIfFree renames without replacing. A link does that atomically; where there are none, a look must do.
func renameIfFree(root *os.Root, from, to string) error {
	err := root.Link(from, to)
	if err == nil {
		return root.Remove(from)
	}
	if _, absent := root.Lstat(to); absent == nil || errors.Is(err, fs.ErrExist) {
		return fs.ErrExist
	}
	return root.Rename(from, to)
}

// Save implements receiver.Sink.
func (f *File) Save(record []byte) {
	f.part.saveLater(record)
}

// Abandon implements receiver.Sink.
func (f *File) Abandon(record []byte) {
	f.closeBasis()
	switch {
	case f.part == nil || f.part.File == nil:
	case record == nil || f.part.passing || len(record) == 0 && f.part.readRecord() == nil:
		f.part.remove()
	default:
		if f.part.saving.Wait(); len(record) > 0 {
			f.part.save(record)
		}
		f.part.Close()
	}
	f.part = nil
}
