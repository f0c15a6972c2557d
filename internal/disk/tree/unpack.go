package tree

import (
	"errors"
	"io"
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
	// Flush, if set, is called for each file, on systems that cannot sync them all at once.
	Flush func(*os.File) error
	// Consumed is told how much of the content is no longer needed.
	Consumed func(offset int64)

	// Problems has the first few names that this system could not take, and Refused counts them all.
	Problems []string
	Refused  int
	// Replaced has the files that Merge replaced, and that were not as an earlier delivery had left them.
	Replaced []string
	// LeftInStage says that the stage has content that could not be put in its place.
	LeftInStage bool

	staged  []bool
	edited  map[string]bool
	refused map[string]bool
	buf     []byte
	probe   probe
}

func (u *Unpacker) bytesOf(e *Entry) *io.SectionReader {
	return io.NewSectionReader(u.Content, e.Offset, e.Size)
}

// Unchanged reports whether the old folder already has everything that this system can hold, and refuses the rest.
// The stage must be empty.
func (u *Unpacker) Unchanged() bool {
	u.forgetRefusals()
	old := NewReader(u.Manifest, u.Old)
	defer old.Close()
	for i := range u.Manifest.Entries {
		e := &u.Manifest.Entries[i]
		if u.refused[path.Dir(e.Path)] {
			u.refuse(e, errNoFolder)
		} else if !u.same(old, i) {
			why := u.probes().refusal(e)
			if !errors.Is(why, errBadName) {
				return false
			}
			u.refuse(e, why)
		}
	}
	return true
}

// OldIsLike reports whether the old folder has all that Build put in the stage. It needs no content.
func (u *Unpacker) OldIsLike(stage *os.Root) bool {
	staged, old := NewReader(u.Manifest, stage), NewReader(u.Manifest, u.Old)
	defer staged.Close()
	defer old.Close()
	again := &Unpacker{Manifest: u.Manifest, Content: staged, Stage: stage}
	for i := range u.Manifest.Entries {
		if u.staged[i] && !again.same(old, i) {
			return false
		}
	}
	return true
}

func (u *Unpacker) probes() *probe {
	u.probe.stage = u.Stage
	return &u.probe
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
	if program := e.Type == Program; program != (info.Mode()&0o100 != 0) && u.probes().showsRunBit(program) {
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
	u.forgetRefusals()
	u.staged, u.buf = make([]bool, len(u.Manifest.Entries)), make([]byte, 2*sparseStep)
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
		u.Consumed(e.Offset)
		// A name that may collide is staged even if it is unchanged, since only making it shows whether it does.
		if u.Old != nil && e.Type != Folder && !mayCollide(e.Path) && u.same(old, i) {
			continue
		}
		if u.refused[path.Dir(e.Path)] {
			u.refuse(e, errNoFolder)
			continue
		}
		why, err := u.create(stage, e, u.replaces(old, i))
		if why != nil {
			u.refuse(e, why)
		} else if err != nil {
			return err
		}
		u.staged[i] = why == nil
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

// create stages an entry. It returns why this one is refused, or else an error that ends the unpacking.
func (u *Unpacker) create(stage *cursor, e *Entry, old *stamp.Old) (why, err error) {
	file, err := makeEntry(stage, e, old)
	if file == nil {
		return refusalFor(err), err
	}
	err = u.copySparsely(file, u.bytesOf(e), func(done int64) { u.Consumed(e.Offset + done) })
	if err == nil && u.Flush != nil {
		err = u.Flush(file)
	}
	err = errors.Join(err, file.Close())
	if tooLarge(e, err) && u.Stage.Remove(e.Path) == nil {
		return errFileSize, nil
	}
	return nil, err
}

// makeEntry makes a folder or a link, or returns a new and empty file.
func makeEntry(in *cursor, e *Entry, old *stamp.Old) (*os.File, error) {
	if _, err := filepath.Localize(e.Path); err != nil {
		return nil, errBadName
	}
	dir, base, err := in.parent(e.Path)
	switch {
	case err != nil:
		return nil, err
	case e.Type == Folder:
		return nil, dir.Mkdir(base, 0o777)
	case e.Type == Link:
		return nil, dir.Symlink(filepath.FromSlash(e.Target), base)
	}
	return createFile(dir, base, e, old)
}

func createFile(dir *os.Root, name string, e *Entry, old *stamp.Old) (*os.File, error) {
	file, err := dir.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, stamp.WithRunBit(0o666, e.Type == Program))
	if err != nil {
		return nil, err
	}
	e.stamp().Put(file)
	if old != nil {
		old.PassOn(file, e.Type == Program)
	}
	return file, nil
}

func (u *Unpacker) copySparsely(to *os.File, from *io.SectionReader, copied func(int64)) error {
	for at := int64(0); at < from.Size(); at += sparseStep {
		piece := u.buf[:min(sparseStep, from.Size()-at)]
		if n, err := from.ReadAt(piece, at); n < len(piece) {
			return err
		}
		allZeros := piece[0] == 0 && string(piece[1:]) == string(piece[:len(piece)-1])
		if last := at+sparseStep >= from.Size(); last || !allZeros {
			if _, err := to.WriteAt(piece, at); err != nil {
				return err
			}
		}
		copied(at)
	}
	return nil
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
