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
)

// ErrChanged says that a file is no longer what the manifest lists.
var ErrChanged = errors.New("it changed while it was being sent")

// maxNamed is how many of the things that are left out are named.
const maxNamed = 10

// Source is a folder on the sender's disk, as one piece of content.
type Source struct {
	Head    []byte
	Size    int64
	LeftOut []string // the first few, each with the reason

	reader Reader
	text   int
}

// Scan lists the folder, which it closes with the source, or if it fails.
func Scan(root *os.Root) (*Source, error) {
	s := &Source{reader: Reader{Manifest: new(Manifest), Cursor: Cursor{Root: root}}}
	if err := s.scan(root, "."); err != nil {
		root.Close()
		return nil, err
	}
	s.Head, s.Size = s.reader.Manifest.encode()
	return s, nil
}

// Manifest is what the source holds.
func (s *Source) Manifest() *Manifest {
	return s.reader.Manifest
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
	if listing.Close(); err != nil {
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
	return fmt.Errorf("%s in it cannot be read (%w); mend its permissions or move it away", name, err)
}

func (s *Source) add(dir *os.Root, name, entryPath string) error {
	m := s.reader.Manifest
	e, refusal, err := describe(dir, name, entryPath)
	switch s.text += len(e.Path) + len(e.Target); {
	case err != nil:
		return unreadable(entryPath, err)
	case refusal != nil:
		if m.LeftOut++; m.LeftOut <= maxNamed {
			s.LeftOut = append(s.LeftOut, fmt.Sprintf("%s (%v)", entryPath, refusal))
		}
		return nil
	case len(m.Entries) == MaxEntries || s.text > maxText:
		return errTooLarge
	}
	if m.Entries = append(m.Entries, e); e.Type != Folder {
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
func describe(dir *os.Root, name, entryPath string) (e Entry, refusal, err error) {
	if e.Path = entryPath; strings.HasPrefix(name, ".") {
		return e, checkEntry(&e), nil
	}
	info, err := dir.Lstat(name)
	if err != nil {
		return e, nil, err
	}
	switch e.Modified = info.ModTime().UnixMicro(); info.Mode().Type() {
	case fs.ModeDir:
		e.Type = Folder
	case fs.ModeSymlink:
		e.Type = Link
		e.Target, err = dir.Readlink(name)
		e.Target = filepath.ToSlash(e.Target)
	case 0:
		if e.Type, e.Size = File, info.Size(); info.Mode()&0o100 != 0 {
			e.Type = Program
		}
		// Found now, and not an hour into the transfer. Most files are readable by all, and need no trying.
		if info.Mode()&0o444 != 0o444 {
			var file *os.File
			if file, err = dir.Open(name); err == nil {
				file.Close()
			}
		}
	default:
		return e, errors.New("it is not a file, a folder or a link"), nil
	}
	return e, checkEntry(&e), err
}

// ReadAt implements io.ReaderAt. It fails with ErrChanged where a file is not as it was when it was listed.
func (s *Source) ReadAt(p []byte, offset int64) (int, error) {
	if offset < int64(len(s.Head)) {
		copy(p, s.Head[offset:])
	}
	err := s.reader.each(p, offset, func(index int, part []byte, at int64) error {
		e := &s.reader.Manifest.Entries[index]
		file, err := s.reader.open(index)
		if err == nil {
			_, err = file.ReadAt(part, at)
			// Looked at after the read: whatever was read before a change shows is of the old version.
			if info, _ := file.Stat(); info == nil || info.Size() != e.Size || info.ModTime().UnixMicro() != e.Modified {
				err = ErrChanged
			}
		}
		if errors.Is(err, fs.ErrNotExist) {
			err = ErrChanged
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

// Close closes the folder.
func (s *Source) Close() error {
	s.reader.Close()
	return s.reader.Root.Close()
}
