package sink

import (
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/disk/tree"
)

const (
	partSuffix   = tree.PartSuffix
	recordSuffix = ".cfdp-record"
	// randomLetters tell one process's own partial file from another's.
	randomLetters = 10
	// maxRecord is well above what 65,536 unfinished stripes take.
	maxRecord = 64 << 20
	// maxPartAge is how long a partial file is kept after its last write.
	maxPartAge = 7 * 24 * time.Hour
)

// part is the hidden partial file, and the resume record beside it.
type part struct {
	*os.File
	content pieces // of which the file is the first
	root    *os.Root
	stem    string // the hidden names, less their suffixes
	// unresumable says that no later process will find this file, so nothing is kept for one.
	unresumable bool

	saving  sync.WaitGroup
	busy    atomic.Bool
	nextAt  time.Time // of the next save; set while busy
	syncErr error     // likewise; the system reports a failed write only once, so it is kept for Commit
}

// stemFor is where the partial file for a destination is, so that a later process finds it.
func stemFor(name string) string {
	dir, base := filepath.Split(name)
	sum := sha256.Sum256([]byte(base))
	return filepath.Join(dir, fmt.Sprintf(".%s.%x", strings.ToValidUTF8(base[:min(len(base), 100)], ""), sum[:4]))
}

// fittingStem is stemFor, or only its hash on a disk whose names are too short for that.
func fittingStem(root *os.Root, name string) string {
	stem := stemFor(name)
	if !tooLong(root, stem+strings.Repeat("x", 1+randomLetters+len(piecesSuffix))) {
		return stem
	}
	return filepath.Join(filepath.Dir(stem), filepath.Ext(stem))
}

// partStem puts the hidden files beside the destination, or inside a folder to update that is a disk of its own.
func partStem(root *os.Root, name string, updatesFolder bool) string {
	beside := fittingStem(root, name)
	if !updatesFolder {
		return beside
	}
	_, notBegun := root.Lstat(beside + partSuffix)
	folder, err := root.Lstat(name)
	parent, parentErr := root.Stat(filepath.Dir(name))
	if notBegun == nil || err != nil || parentErr != nil || sameDisk(folder, parent) {
		return beside
	}
	expire(root, name)
	return filepath.Join(name, stemFor("."))
}

// openPart opens the partial file with that stem and mark, and locks it. Where another process has that,
// or somebody else made it, it makes one of its own.
func openPart(root *os.Root, stem, mark string, mode fs.FileMode) (*part, error) {
	if mark != "" {
		adoptUnmarked(root, stem, mark)
	}
	p := &part{root: root, stem: stem + mark}
	if p.openLocked(os.O_CREATE|os.O_EXCL, mode) != nil && p.openLocked(0, mode) != nil {
		p.stem, p.unresumable = stem+"."+rand.Text()[:randomLetters], true
		err := p.openLocked(os.O_CREATE|os.O_EXCL, mode)
		// Its folder is there, so "not found" is a driver's way to refuse the name.
		if disk.IsBadName(err) || errors.Is(err, fs.ErrNotExist) {
			return nil, errBadName
		} else if err != nil {
			return nil, err
		}
	}
	p.content.add(p.File)
	return p, nil
}

// hasOwnFolder reports whether this user has a hidden folder with that suffix beside the file.
func (p *part) hasOwnFolder(suffix string) bool {
	info, err := p.root.Lstat(p.stem + suffix)
	return err == nil && info.IsDir() && isOwn(info)
}

// spread has content of a length lie in pieces of a size. With reuse, those that an earlier process left are kept.
func (p *part) spread(length, size int64, reuse bool) error {
	if length <= size {
		return nil
	}
	if !reuse || !p.hasOwnFolder(piecesSuffix) {
		if err := errors.Join(p.dropPieces(), p.root.Mkdir(p.stem+piecesSuffix, 0o700)); err != nil {
			return err
		}
	}
	dir, err := p.root.OpenRoot(p.stem + piecesSuffix)
	if err != nil {
		return err
	}
	defer dir.Close()
	return p.content.spread(dir, length, size)
}

func (p *part) dropPieces() error {
	p.content.closeRest()
	return p.root.RemoveAll(p.stem + piecesSuffix)
}

// ReadAt implements io.ReaderAt.
func (p *part) ReadAt(b []byte, offset int64) (int, error) { return p.content.ReadAt(b, offset) }

// WriteAt implements io.WriterAt.
func (p *part) WriteAt(b []byte, offset int64) (int, error) { return p.content.WriteAt(b, offset) }

// Close closes every piece.
func (p *part) Close() error {
	p.content.closeRest()
	return p.File.Close()
}

var errNotOurs = errors.New("another process has it")

func (p *part) openLocked(flags int, mode fs.FileMode) (err error) {
	name := p.stem + partSuffix
	if info, err := p.root.Lstat(name); err == nil && !isOwnFile(info) {
		return errNotOurs
	}
	p.File, err = p.root.OpenFile(name, os.O_RDWR|flags, mode)
	if err != nil {
		return err
	}
	// Checked again under the lock, since its last holder may just have given it its final name.
	if lock(p.File) {
		named, nameErr := p.root.Lstat(name)
		if opened, err := p.Stat(); err == nil && nameErr == nil && os.SameFile(named, opened) {
			return nil
		}
	}
	p.Close()
	return errNotOurs
}

func (p *part) readRecord() []byte {
	if info, err := p.root.Lstat(p.stem + recordSuffix); err != nil || !info.Mode().IsRegular() {
		return nil
	}
	file, err := p.root.Open(p.stem + recordSuffix)
	if err != nil {
		return nil
	}
	defer file.Close()
	record, _ := io.ReadAll(io.LimitReader(file, maxRecord)) // a short one fails its own check
	return record
}

// saveLater saves in the background. It skips a record while the last save runs, and for as long again after it.
func (p *part) saveLater(record []byte) {
	if p.unresumable || !p.busy.CompareAndSwap(false, true) {
		return
	}
	if time.Now().Before(p.nextAt) {
		p.busy.Store(false)
		return
	}
	p.saving.Go(func() {
		began := time.Now()
		p.save(record)
		p.nextAt = time.Now().Add(min(time.Since(began), 5*time.Second))
		p.busy.Store(false)
	})
}

// save syncs the data before it stores the record, so that the record never claims what a power cut can take.
func (p *part) save(record []byte) {
	p.syncErr = errors.Join(p.syncErr, p.content.flushRest(), p.Sync())
	if p.syncErr == nil {
		p.storeRecord(record)
	}
}

func (p *part) storeRecord(record []byte) {
	// Without a record the transfer still works, so no room for one is no failure.
	fresh := p.stem + ".new" + recordSuffix
	_ = p.root.Remove(fresh)
	file, err := p.root.OpenFile(fresh, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return
	}
	_, err = file.Write(record)
	if errors.Join(err, file.Sync(), file.Close()) != nil || p.root.Rename(fresh, p.stem+recordSuffix) != nil {
		_ = p.root.Remove(fresh)
	}
}

// finish makes the content durable at its final size, and drops the record.
func (p *part) finish(size int64) error {
	p.saving.Wait()
	p.dropRecord()
	if len(p.content.files) > 1 && size > p.content.size {
		return errors.New("it is too large for this disk")
	}
	_ = p.dropPieces() // they hold only padding
	return errors.Join(p.syncErr, p.Truncate(size), p.Sync())
}

func (p *part) dropRecord() {
	for _, name := range []string{p.stem + recordSuffix, p.stem + ".new" + recordSuffix} {
		_ = p.root.Remove(name) // there may be none
	}
}

// whileLocked renames or removes the file, and closes it. Only Windows must close it first.
func (p *part) whileLocked(change func(name string) error) error {
	if !renamesOpenFiles {
		p.Close()
	}
	defer p.Close()
	return change(p.stem + partSuffix)
}

func (p *part) remove() {
	p.saving.Wait()
	p.dropRecord()
	_ = p.dropPieces() // nothing more can be done about either
	_ = p.whileLocked(p.root.Remove)
}

// Expire removes the partial files in a folder that nobody has added to for a week.
func Expire(dir string) {
	if root, err := os.OpenRoot(dir); err == nil {
		defer root.Close()
		expire(root, ".")
	}
}

func expire(root *os.Root, dir string) {
	folder, err := root.Open(dir)
	if err != nil {
		return
	}
	defer folder.Close()
	for names, err := folder.Readdirnames(1024); err == nil; names, err = folder.Readdirnames(1024) {
		for _, name := range names {
			stem, isPart := strings.CutSuffix(filepath.Join(dir, name), partSuffix)
			if !strings.HasPrefix(name, ".") || !isPart && !strings.HasSuffix(name, recordSuffix) {
				continue
			}
			info, err := root.Lstat(filepath.Join(dir, name))
			if err != nil || time.Since(info.ModTime()) < maxPartAge {
				continue
			}
			if p := (&part{root: root, stem: stem}); !isPart {
				_ = root.Remove(stem)
			} else if p.openLocked(0, 0) == nil {
				_ = root.RemoveAll(stem + stageSuffix)
				p.remove()
			}
		}
	}
}
