// Package sink puts received content in its place. Nothing has its final name until it is verified and synced.
package sink

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/disk/stamp"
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

// writeBehind is how much is written before the system is asked to start on it, so that the last sync is short.
const writeBehind = 8 << 20

// File is a Place for one file. The content is written to a hidden file beside its destination.
type File struct {
	dir      string
	name     string
	ticket   wire.Ticket
	onExists OnExists
	// KeepFree is the share of the disk that must stay free.
	KeepFree float64
	// MaxSize bounds a stream, whose ticket has no size. Zero is no bound.
	MaxSize int64

	root      *os.Root // dir, as it was at Open
	part      *part
	room      room
	noRoom    error      // for anything to be written
	reused    bool       // the partial file already had data
	basis     *os.File   // an older version to copy from
	basisInfo existing   // zero if the basis is the part
	basisAt   int64      // where the basis was last read, or -1 if there has been a write since
	fetchedAt int64      // of the last write that was not a copy of the basis
	old       *stamp.Old // what had the name at Open, if that is to be replaced
	upToDate  bool
	replaced  []string
	unflushed int
}

// NewFile returns a sink for the named file in a folder. It touches nothing before Open.
func NewFile(dir, name string, ticket *wire.Ticket, onExists OnExists) *File {
	return &File{dir: dir, name: name, ticket: *ticket, onExists: onExists}
}

// Delivery implements Place.
func (f *File) Delivery() Delivery {
	return Delivery{Path: f.Path(), Name: f.name, UpToDate: f.upToDate, Replaced: f.replaced}
}

// Aim implements Named.
func (f *File) Aim(name string, onExists OnExists) {
	f.name, f.onExists = name, onExists
}

// Path is where the file is, or is to go.
func (f *File) Path() string {
	return filepath.Join(f.dir, f.name)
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
	if err := f.reserve(); err != nil {
		return opened, f.explain(err)
	}
	if !f.reused {
		f.part.dropRecord() // what it names is gone
	}
	opened.Record = f.part.readRecord()
	// What another version left half done is likelier to be good than the version before that.
	if f.reused && !receiver.RecordIsFor(opened.Record, &f.ticket) {
		f.basis, opened.Basis, opened.InPlace = f.part.File, true, true
	} else if likeliest, ok := f.likeliestCopy(); ok {
		f.basis, err = f.root.Open(likeliest.name)
		if err == nil {
			opened.Basis, opened.MaybeIdentical, f.basisInfo = true, likeliest.Size() == f.ticket.Layout.Size, likeliest
		}
	}
	return opened, nil
}

// reserve puts a lack of room off until the first write, if the content may be here already.
func (f *File) reserve() error {
	err := f.room.reserve()
	if !errors.Is(err, receiver.ErrNoRoom) || f.reused {
		return err
	}
	if likeliest, ok := f.likeliestCopy(); ok && likeliest.Size() == f.ticket.Layout.Size {
		f.noRoom, err = err, nil
	}
	return err
}

// ReadBasis implements receiver.Basis.
func (f *File) ReadBasis(p []byte, offset int64) bool {
	f.basisAt = offset
	n, _ := f.basis.ReadAt(p, offset)
	clear(p[n:]) // a file that has grown still has its old last blocks
	return n > 0
}

// Keep implements receiver.Basis.
func (f *File) Keep() error {
	now, err := f.root.Lstat(f.basisInfo.name)
	was := f.basisInfo
	if err != nil || !os.SameFile(now, was.FileInfo) || now.Size() != was.Size() ||
		!now.ModTime().Equal(was.ModTime()) {
		return f.explain(errors.New("it changed while it was being compared"))
	}
	if err := f.checkNotMoved(); err != nil {
		return f.explain(err)
	}
	f.keep(f.basis, f.basisInfo.name)
	return nil
}

// keep ends the transfer with an existing file that has the content already.
func (f *File) keep(file *os.File, name string) {
	_ = file.Sync() // it was not opened for writing, so some systems refuse
	if old := stamp.Examine(f.root, name); old != nil && f.onExists == Replace {
		if mode := old.ModeAfter(f.ticket.Executable); mode != old.Mode().Perm() {
			_ = file.Chmod(mode) // not every file system keeps a run bit
		}
		f.setTime(file, name)
	}
	f.name, f.upToDate = name, true
	f.Abandon(nil)
}

// setTime gives a file the sender's time, and stamps it.
func (f *File) setTime(file *os.File, name string) {
	_ = f.root.Chtimes(name, f.ticket.Modified, f.ticket.Modified)
	if info, err := file.Stat(); err == nil {
		stamp.Stamp{Size: info.Size(), Modified: info.ModTime().UnixMicro(), Executable: f.ticket.Executable}.Put(file)
	}
}

// checkNotMoved fails if the folder's path leads to another folder than at Open.
func (f *File) checkNotMoved() error {
	opened, err := f.root.Stat(".")
	now, nowErr := os.Stat(f.dir)
	if err != nil || nowErr != nil || !os.SameFile(opened, now) {
		return errMoved
	}
	return nil
}

func (f *File) closeBasis() {
	if f.basisInfo.FileInfo != nil {
		f.basis.Close()
	}
}

// Zero implements receiver.Sink.
func (f *File) Zero(offset, length int64) error {
	if err := f.checkWrite(offset + length - 1); err != nil {
		return err
	}
	return f.explain(f.part.content.zero(offset, length))
}

func (f *File) open() (err error) {
	f.root, err = openFolder(f.dir)
	if err != nil {
		return err
	}
	if err := checkNotShortName(f.root, f.name); err != nil {
		return err
	}
	if info, err := f.root.Lstat(f.name); err == nil {
		if f.onExists == Skip {
			return f.skipped()
		}
		if folder := f.ticket.Kind == wire.Folder; f.onExists == Replace && folder && !info.IsDir() {
			return errors.New("something that is not a folder has that name")
		} else if f.onExists == Replace && !folder && !info.Mode().IsRegular() && info.Mode()&fs.ModeSymlink == 0 {
			return errors.New("something that is not a file has that name")
		}
	} else if disk.IsBadName(err) {
		return errBadName
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	dir := filepath.Dir(f.name)
	if err := f.root.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	if f.onExists == Replace {
		f.old = stamp.Examine(f.root, f.name)
	}
	mode := stamp.WithRunBit(0o666, f.ticket.Executable)
	if f.old != nil || f.ticket.Kind == wire.Folder {
		mode = 0o600 // what it takes from the old version may be private
	}
	if dir != "." && dueForExpiry(filepath.Join(f.dir, dir)) {
		expire(f.root, dir)
	}
	stem := partStem(f.root, f.name, f.ticket.Kind == wire.Folder && f.onExists == Replace)
	f.part, err = openPart(f.root, stem, ownMark(f.root, stem), mode)
	if err != nil {
		return err
	}
	info, err := f.part.Stat()
	if err != nil {
		return err
	}
	f.reused = info.Size() > 0 && allocated(f.part.File) > 0
	f.room = room{part: f.part, ticket: &f.ticket, keepFree: f.KeepFree}
	return nil
}

// checkWrite refuses a write that begins or ends at an offset.
func (f *File) checkWrite(offset int64) error {
	if f.noRoom != nil {
		return f.explain(f.noRoom)
	}
	if f.MaxSize > 0 && offset >= f.MaxSize+int64(f.ticket.Layout.BlockSize) {
		return fmt.Errorf("the stream is longer than the %s that this listener takes; raise --max-size",
			display.Size(f.MaxSize))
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
	if err := f.checkWrite(offset); err != nil {
		return 0, err
	}
	if offset != f.basisAt {
		f.fetchedAt = offset
	}
	f.basisAt = -1
	n, err := f.part.WriteAt(p, offset)
	// Only whole chunks count: single blocks are soon written over.
	if n == f.ticket.Layout.ChunkSize() {
		f.unflushed += n
	}
	if f.unflushed >= writeBehind {
		f.unflushed = 0
		f.part.content.startWriting()
		if f.KeepFree > 0 && err == nil {
			err = f.room.check(0) // other transfers may count on the same room
		}
	}
	return n, f.explain(err)
}

// Commit implements receiver.Sink.
func (f *File) Commit(size int64) error {
	return f.explain(f.commit(size))
}

func (f *File) commit(size int64) error {
	if err := cmp.Or(f.part.finish(size), f.checkNotMoved(), checkNotShortName(f.root, f.name)); err != nil {
		return err
	}
	if identical, name := f.findIdentical(size); identical != nil {
		defer identical.Close()
		f.keep(identical, name)
		return nil
	}
	f.closeBasis()
	if f.ticket.Holes == 0 {
		makeSparse(f.part.File, false) // Windows mounts no disk image that is marked so
	}
	before, err := f.part.Stat()
	if err != nil {
		return err
	}
	f.setTime(f.part.File, f.part.stem+partSuffix)
	edited := f.setMode()
	err = f.part.whileLocked(func(from string) error { return f.keepIfRefused(f.rename(from), before.Mode()) })
	if err != nil {
		return err
	}
	if edited {
		f.replaced = []string{f.Path()}
	}
	f.part = nil
	defer f.root.Close()
	return disk.SyncDir(f.root, filepath.Dir(f.name))
}

// keepIfRefused takes the result of naming the partial file. After a failure it leaves the file for the next try,
// with the mode that it had, so that nothing is fetched twice.
func (f *File) keepIfRefused(err error, mode fs.FileMode) error {
	p := f.part
	if err == nil || errors.Is(err, receiver.ErrSkipped) || p.unresumable {
		return err
	}
	if disk.IsBadName(err) || errors.Is(err, fs.ErrNotExist) {
		return err // another try would end the same way
	}
	// Without these it is not trusted, or expires at once. The worst is that it is fetched again.
	_, _ = p.Chown(os.Geteuid(), -1), p.Chmod(mode)
	_ = f.root.Chtimes(p.stem+partSuffix, time.Now(), time.Now())
	p.storeRecord(receiver.WholeRecord(&f.ticket))
	f.part = nil
	return fmt.Errorf("%w, but %w as %s", disk.Cause(err), errKept, filepath.Base(p.stem)+partSuffix)
}

// setMode makes the partial file like the one that it replaces, and reports whether that had local changes.
func (f *File) setMode() (edited bool) {
	if f.onExists == Replace {
		old := stamp.Examine(f.root, f.name)
		_, linkErr := f.root.Readlink(f.name)
		edited = linkErr == nil || old != nil && old.Edited()
		f.old = cmp.Or(old, f.old)
	}
	if f.old != nil {
		f.old.PassOn(f.part.File, f.ticket.Executable)
	} else if info, err := f.part.Stat(); err == nil {
		// It may have been begun for a version that had another run bit. Not every file system keeps one.
		_ = f.part.Chmod(stamp.WithRunBit(info.Mode().Perm(), f.ticket.Executable))
	}
	return edited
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
	case record == nil || f.part.unresumable || len(record) == 0 && f.part.readRecord() == nil:
		f.part.remove()
	default:
		f.part.saving.Wait()
		if len(record) > 0 {
			f.part.save(record)
		}
		f.part.Close()
	}
	f.part = nil
	if f.root != nil {
		f.root.Close()
	}
}
