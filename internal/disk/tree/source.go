package tree

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/disk/steady"
)

// maxNamed is how many of the things that are left out are named.
const maxNamed = 10

// Source is a folder on the sender's disk, as one piece of content.
type Source struct {
	Head    []byte
	Size    int64
	LeftOut []string // the first few, each with the reason

	reader *Reader
	text   int // bytes of paths and link targets so far
	filter Filter
	path   string  // absolute, with no links in it
	inodes []inode // of each entry, as it was listed
	doubts blockmap.Set
}

// inode tells a file from another of the same size and time, and shows a rewrite that keeps both.
type inode struct {
	Number  uint64
	Changed int64
}

func inodeOf(info fs.FileInfo) inode {
	v := disk.VersionOf(info)
	return inode{v.Inode, v.Changed}
}

// Filter returns why a file or a folder is to be left out, or nil. Its path is absolute, and has no links in it.
type Filter func(path string, info fs.FileInfo) error

// Scan lists the folder, which it closes with the source, or if it fails. The filter may be nil.
func Scan(root *os.Root, filter Filter) (*Source, error) {
	s := &Source{reader: NewReader(new(Manifest), root), filter: filter, path: names.Resolve(root.Name())}
	if err := s.scan(root, "."); err != nil {
		root.Close()
		return nil, err
	}
	s.Head, s.Size = s.reader.manifest.encode()
	return s, nil
}

// Manifest is what the source holds.
func (s *Source) Manifest() *Manifest {
	return s.reader.manifest
}

// LeftOutList names what the folder has and the source does not, or is empty.
func (s *Source) LeftOutList() string {
	list := strings.Join(s.LeftOut, ", ")
	if more := s.Manifest().LeftOut - len(s.LeftOut); more > 0 {
		list += fmt.Sprintf(" and %d more", more)
	}
	return list
}

func (s *Source) scan(dir *os.Root, dirPath string) error {
	listing, err := dir.Open(".")
	if err != nil {
		return unreadable(dirPath, err)
	}
	found, err := listing.Readdirnames(-1)
	listing.Close()
	if err != nil {
		return unreadable(dirPath, err)
	}
	slices.Sort(found)
	for _, name := range found {
		if err := s.add(dir, name, path.Join(dirPath, name)); err != nil {
			return err
		}
	}
	return nil
}

func unreadable(name string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("%s in it cannot be read (%w); fix its permissions or move it away", name, err)
}

func (s *Source) add(dir *os.Root, name, entryPath string) error {
	m := s.reader.manifest
	e, refusal, err := s.describe(dir, name, entryPath)
	s.text += len(e.Path) + len(e.Target)
	switch {
	case err != nil:
		return unreadable(entryPath, err)
	case refusal != nil:
		m.LeftOut++
		if m.LeftOut <= maxNamed {
			s.LeftOut = append(s.LeftOut, fmt.Sprintf("%s (%v)", entryPath, refusal))
		}
		return nil
	case len(m.Entries) == MaxEntries || s.text > maxText:
		return errTooLarge
	}
	m.Entries = append(m.Entries, e)
	if e.Type != Folder {
		return nil
	}
	inner, err := dir.OpenRoot(name)
	if err != nil {
		return unreadable(entryPath, err)
	}
	defer inner.Close()
	return s.scan(inner, entryPath)
}

// describe returns the entry for a name, or why it is left out.
func (s *Source) describe(dir *os.Root, name, entryPath string) (e Entry, refusal, err error) {
	e.Path = entryPath
	if strings.HasPrefix(name, ".") {
		return e, checkEntry(&e), nil
	}
	info, err := dir.Lstat(name)
	if err != nil {
		return e, nil, err
	}
	if s.filter != nil {
		if refusal := s.filter(filepath.Join(s.path, entryPath), info); refusal != nil {
			return e, refusal, nil
		}
	}
	// Its place is that of the next entry, which this becomes unless it is refused.
	s.inodes = append(s.inodes[:len(s.reader.manifest.Entries)], inodeOf(info))
	e.Modified = info.ModTime().UnixMicro()
	switch info.Mode().Type() {
	case fs.ModeDir:
		e.Type = Folder
	case fs.ModeSymlink:
		e.Type = Link
		e.Target, err = dir.Readlink(name)
		e.Target = filepath.ToSlash(e.Target)
	case 0:
		e.Type, e.Size = File, info.Size()
		if info.Mode()&0o100 != 0 {
			e.Type = Program
		}
		// Found now, and not an hour into the transfer. Most files are readable by all, and need no trying.
		if info.Mode()&0o444 != 0o444 {
			var file *os.File
			file, err = dir.Open(name)
			if err == nil {
				file.Close()
			}
		}
	default:
		return e, errors.New("it is not a file, a folder or a link"), nil
	}
	return e, checkEntry(&e), err
}

// ReadAt implements io.ReaderAt. It fails with steady.ErrChanged where a file is not as it was when it was listed.
func (s *Source) ReadAt(p []byte, offset int64) (int, error) {
	if offset < int64(len(s.Head)) {
		copy(p, s.Head[offset:])
	}
	err := s.reader.each(p, offset, func(index int, part []byte, at int64) error {
		e := &s.reader.manifest.Entries[index]
		file, err := s.reader.open(index)
		if err == nil {
			_, err = file.ReadAt(part, at)
			// Checked after the read: whatever was read before a change shows is of the old version.
			switch info, _ := file.Stat(); {
			case info == nil || info.Size() != e.Size || info.ModTime().UnixMicro() != e.Modified:
				err = steady.ErrChanged
			case inodeOf(info) != s.inodes[index] || steady.MayBeWritten(file, info):
				s.doubts.Add(blockmap.Range{First: uint64(e.Offset), End: uint64(e.Offset + e.Size)})
			}
		}
		if errors.Is(err, fs.ErrNotExist) {
			err = steady.ErrChanged
		}
		if err != nil {
			return fmt.Errorf("%s: %w", e.Path, err)
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

// Check has nothing to do, since each file is checked as it is read.
func (*Source) Check() error {
	return nil
}

// Doubts returns the bytes of the files that were read and may have changed, though their sizes and times have not.
func (s *Source) Doubts() []blockmap.Range {
	return s.doubts.Ranges()
}

// SameFiles reports whether two listings with one manifest found the same files, untouched.
func (s *Source) SameFiles(other *Source) bool {
	for i, e := range s.reader.manifest.Entries {
		if e.IsFile() && s.inodes[i] != other.inodes[i] {
			return false
		}
	}
	return true
}

// Close closes the folder.
func (s *Source) Close() error {
	s.reader.Close()
	return s.reader.cursor.root.Close()
}
