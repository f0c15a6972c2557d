package tree

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"unicode/utf8"

	"github.com/coherentcast/cfdp/internal/disk/stamp"
)

// sparseStep is the size of the pieces that are left as holes if they are zeros.
const sparseStep = 64 << 10

// Unpacker makes a folder of verified content. It builds in a hidden staging folder, the stage,
// so that nothing has its final name before it is whole and synced.
type Unpacker struct {
	Manifest *Manifest
	Content  io.ReaderAt
	Stage    *os.Root
	// Old is the folder that is being updated, or nil. What is the same there is not staged.
	Old *os.Root
	// SyncEach has each file synced, for systems that cannot sync them all at once.
	SyncEach bool
	// Consumed is told how much of the content is no longer needed.
	Consumed func(offset int64)

	// Problems has the first few names that this system could not take, and Refused counts them all.
	Problems []string
	Refused  int
	// Replaced has the files that Merge replaced, and that were not as an earlier delivery had left them.
	Replaced []string

	staged  []bool
	edited  map[string]bool
	refused map[string]bool
	buf     []byte
}

func (u *Unpacker) refuse(e *Entry, why string) {
	u.refused[e.Path] = true
	if len(u.Problems) < maxNamed {
		u.Problems = append(u.Problems, fmt.Sprintf("%s (%s)", e.Path, why))
	}
	u.Refused++
}

func (u *Unpacker) bytesOf(e *Entry) io.ReaderAt {
	return io.NewSectionReader(u.Content, e.Offset, e.Size)
}

// Unchanged reports whether the old folder already has everything.
func (u *Unpacker) Unchanged() bool {
	old := NewReader(u.Manifest, u.Old)
	defer old.Close()
	for i := range u.Manifest.Entries {
		if !u.same(old, i) {
			return false
		}
	}
	return true
}

func (u *Unpacker) same(old *Reader, index int) bool {
	e := &u.Manifest.Entries[index]
	dir, base, err := old.cursor.parent(e.Path)
	if err != nil {
		return false
	}
	info, err := dir.Lstat(base)
	switch {
	case err != nil:
		return false
	case e.Type == Folder:
		return info.IsDir()
	case e.Type == Link:
		target, _ := dir.Readlink(base)
		return filepath.ToSlash(target) == e.Target
	}
	if u.buf == nil {
		u.buf = make([]byte, 2*sparseStep)
	}
	if program := e.Type == Program; program != (info.Mode()&0o100 != 0) {
		// The run bit may be the user's own choice.
		if old := stamp.Examine(dir, base); old == nil || old.ModeAfter(program) != info.Mode().Perm() {
			return false
		}
	}
	return old.matches(index, u.bytesOf(e), u.buf)
}

// mayCollide returns the paths that some file system could take for another's: by case, or by Unicode's forms.
func (u *Unpacker) mayCollide() func(path string) bool {
	folded := map[string]int{}
	for i := range u.Manifest.Entries {
		folded[strings.ToLower(u.Manifest.Entries[i].Path)]++
	}
	return func(path string) bool {
		return folded[strings.ToLower(path)] > 1 || utf8.RuneCountInString(path) != len(path)
	}
}

// Build fills the stage.
func (u *Unpacker) Build() error {
	u.staged, u.refused, u.buf = make([]bool, len(u.Manifest.Entries)), map[string]bool{}, make([]byte, 2*sparseStep)
	u.edited = map[string]bool{}
	stage, old := &cursor{root: u.Stage}, NewReader(u.Manifest, u.Old)
	defer stage.close()
	defer old.Close()
	mayCollide := func(string) bool { return false }
	if u.Old != nil {
		mayCollide = u.mayCollide()
	}
	for i := range u.Manifest.Entries {
		e := &u.Manifest.Entries[i]
		// A name that may collide is staged even if it is unchanged, since only making it shows whether it does.
		if u.Old != nil && e.Type != Folder && !mayCollide(e.Path) && u.same(old, i) {
			continue
		}
		if u.refused[path.Dir(e.Path)] {
			u.refuse(e, "its folder could not be made")
			continue
		}
		switch err := u.create(stage, e, u.replaces(old, i)); {
		case err == nil:
			u.staged[i] = true
		case errors.Is(err, fs.ErrExist):
			u.refuse(e, "this system takes it for the same name as another")
		case isBadName(err):
			u.refuse(e, "this system cannot hold it")
		default:
			return err
		}
		u.Consumed(e.Offset + e.Size)
	}
	return nil
}

// replaces returns the file whose place an entry takes, or nil, and notes if local changes go with it.
func (u *Unpacker) replaces(old *Reader, index int) *stamp.Old {
	e := &u.Manifest.Entries[index]
	if u.Old == nil || e.Type == Folder {
		return nil
	}
	dir, base, err := old.cursor.parent(e.Path)
	if err != nil {
		return nil
	}
	if _, linkErr := dir.Readlink(base); linkErr == nil {
		u.edited[e.Path] = e.IsFile() // a link has no stamp, and one that stays a link is likely the sender's
		return nil
	}
	file := stamp.Examine(dir, base)
	if file != nil && file.Edited() && (e.Type == Link || !old.matches(index, u.bytesOf(e), u.buf)) {
		u.edited[e.Path] = true
	}
	return file
}

var errBadName = errors.New("not a name on this system")

func isBadName(err error) bool {
	_, linking := errors.AsType[*os.LinkError](err)
	return errors.Is(err, errBadName) || errors.Is(err, syscall.ENAMETOOLONG) || errors.Is(err, syscall.EINVAL) ||
		errors.Is(err, syscall.EILSEQ) || linking && !errors.Is(err, syscall.ENOSPC)
}

func (u *Unpacker) create(stage *cursor, e *Entry, old *stamp.Old) error {
	if _, err := filepath.Localize(e.Path); err != nil {
		return errBadName
	}
	dir, base, err := stage.parent(e.Path)
	switch {
	case err != nil:
		return err
	case e.Type == Folder:
		return dir.Mkdir(base, 0o777)
	case e.Type == Link:
		return dir.Symlink(filepath.FromSlash(e.Target), base)
	}
	file, err := dir.OpenFile(base, os.O_WRONLY|os.O_CREATE|os.O_EXCL, stamp.WithRunBit(0o666, e.Type == Program))
	if err != nil {
		return err
	}
	e.stamp().Put(file)
	if old != nil {
		old.PassOn(file, e.Type == Program)
	}
	err = u.copySparsely(file, e)
	if err == nil && u.SyncEach {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

func (u *Unpacker) copySparsely(file *os.File, e *Entry) error {
	for at := int64(0); at < e.Size; at += sparseStep {
		piece := u.buf[:min(sparseStep, e.Size-at)]
		if n, err := u.Content.ReadAt(piece, e.Offset+at); n < len(piece) {
			return err
		}
		allZeros := piece[0] == 0 && string(piece[1:]) == string(piece[:len(piece)-1])
		if last := at+sparseStep >= e.Size; last || !allZeros {
			if _, err := file.WriteAt(piece, at); err != nil {
				return err
			}
		}
		u.Consumed(e.Offset + at)
	}
	return nil
}

// Merge moves what was staged into the old folder, each file in one step. What only the old folder has stays.
func (u *Unpacker) Merge(move func(name string) error) error {
	for i := range u.Manifest.Entries {
		e := &u.Manifest.Entries[i]
		if !u.staged[i] {
			continue
		}
		info, err := u.Old.Lstat(e.Path)
		switch {
		case u.refused[path.Dir(e.Path)]:
			u.refuse(e, "its folder could not be made")
			continue
		case err == nil && info.IsDir() != (e.Type == Folder):
			u.refuse(e, "a folder is here in place of a file, or the reverse")
			continue
		case e.Type != Folder:
			err = move(e.Path)
		case err != nil:
			err = u.Old.Mkdir(e.Path, 0o777)
		}
		if err != nil {
			u.skipRest(i)
			return err
		}
		if u.edited[e.Path] {
			u.Replaced = append(u.Replaced, e.Path)
		}
	}
	return nil
}

// skipRest keeps SetTimes from touching the old files that were not replaced, from an index on.
func (u *Unpacker) skipRest(from int) {
	for i, e := range u.Manifest.Entries[from:] {
		u.refused[e.Path] = u.refused[e.Path] || u.staged[from+i]
	}
}

func (e *Entry) stamp() stamp.Stamp {
	return stamp.Stamp{Size: e.Size, Modified: e.Modified, Executable: e.Type == Program}
}

// SetTimes gives what is under root the manifest's times, folders after what is in them. Not every system keeps times.
func (u *Unpacker) SetTimes(root *os.Root) {
	folders := &cursor{root: root}
	defer folders.close()
	for i, e := range slices.Backward(u.Manifest.Entries) {
		dir, base, err := folders.parent(e.Path)
		if err != nil || e.Type == Link || u.refused[e.Path] {
			continue
		}
		_ = dir.Chtimes(base, e.Time(), e.Time())
		if e.IsFile() && (u.staged == nil || !u.staged[i]) {
			restamp(dir, base, e.stamp())
		}
	}
}

// restamp is for a file that was kept, and has just been given the sender's time.
func restamp(dir *os.Root, name string, s stamp.Stamp) {
	if file, err := dir.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0); err == nil {
		s.Put(file)
		file.Close()
	}
}
