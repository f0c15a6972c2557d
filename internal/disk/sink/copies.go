package sink

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf16"

	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/disk/tree"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file has the numbered copies that a taken name leads to.

const (
	maxRenames = 10_000
	// maxNameLength is the limit of FAT and NTFS, in UTF-16 units.
	maxNameLength = 255
	// maxGap is how many numbers in a row may be free, their copies deleted, before no more are looked for.
	maxGap = 16
)

// existing is something that has the destination's name, or a numbered form of it.
type existing struct {
	fs.FileInfo
	name string
}

// numbered gives "notes (2).tar.gz" for "notes.tar.gz" and 2, and the name itself for 0. A folder has no extension.
func (f *File) numbered(n int) string {
	if n == 0 {
		return f.name
	}
	extension := filepath.Ext(f.name)
	if f.ticket.Kind == wire.Folder {
		extension = ""
	} else if filepath.Ext(strings.TrimSuffix(f.name, extension)) == ".tar" {
		extension = ".tar" + extension
	}
	number := fmt.Sprintf(" (%d)", n)
	name := strings.TrimSuffix(f.name, extension) + number + extension
	if !tooLong(f.root, name) {
		return name
	}
	// The number takes the place of as many letters, so the name is no longer, however the disk counts.
	dir, base := filepath.Split(f.name)
	letters := []rune(strings.TrimSuffix(base, extension))
	if len(letters) <= len(number) {
		letters, extension = []rune(base), ""
	}
	return dir + string(letters[:max(len(letters)-len(number), 1)]) + number + extension
}

// tooLong reports whether a name is too long for the disk. Not all of them say so before it is made.
func tooLong(root *os.Root, name string) bool {
	if len(utf16.Encode([]rune(filepath.Base(name)))) > maxNameLength {
		return true
	}
	_, err := root.Lstat(name)
	return disk.IsBadName(err)
}

// copies returns the files, or for a folder the folders, that may be earlier versions, the latest first.
// There are none if the name is free, since the content then gets that.
func (f *File) copies() (found []existing) {
	var kind fs.FileMode
	if f.ticket.Kind == wire.Folder {
		kind = fs.ModeDir
	}
	for n, end := 0, 1; n < end; n++ {
		name := f.numbered(n)
		info, err := f.root.Lstat(name)
		if err != nil {
			continue
		}
		if info.Mode().Type() == kind {
			found = append(found, existing{info, name})
		}
		if f.onExists == Rename {
			end = min(n+1+maxGap, maxRenames)
		}
	}
	slices.Reverse(found)
	return found
}

// likeliestCopy returns the one that looks like the content, or else the latest.
func (f *File) likeliestCopy() (_ existing, ok bool) {
	copies := slices.DeleteFunc(f.copies(), func(c existing) bool { return !c.IsDir() && c.Size() == 0 })
	if len(copies) == 0 {
		return existing{}, false
	}
	alike := slices.IndexFunc(copies, func(c existing) bool {
		return c.ModTime().UnixMicro() == f.ticket.Modified.UnixMicro() &&
			(c.IsDir() || c.Size() == f.ticket.Layout.Size)
	})
	return copies[max(alike, 0)], true
}

// findIdentical opens a copy that has the same bytes as the partial file, if there is one.
func (f *File) findIdentical(size int64) (_ *os.File, name string) {
	for _, c := range f.copies() {
		if c.Size() != size || f.onExists == Skip {
			continue
		}
		file, err := f.root.Open(c.name)
		if err != nil {
			continue
		}
		if f.sameAs(file, size) {
			return file, c.name
		}
		file.Close()
	}
	return nil, ""
}

// sameAs looks first at a chunk that had to be fetched, so that an older version is not read through once more.
func (f *File) sameAs(file *os.File, size int64) bool {
	chunk, buf := int64(f.ticket.Layout.ChunkSize()), make([]byte, 256<<10)
	from := min(f.fetchedAt/chunk*chunk, size)
	length := min(chunk, size-from)
	old, fetched := io.NewSectionReader(file, from, length), io.NewSectionReader(f.part, from, length)
	return tree.SameBytes(old, fetched, length, buf) && tree.SameBytes(file, f.part, size, buf)
}

// rename gives the partial file its name, or the first free numbered one.
func (f *File) rename(from string) error {
	if f.onExists == Replace {
		return f.root.Rename(from, f.name)
	}
	for n := range maxRenames {
		name := f.numbered(n)
		switch err := disk.RenameIfFree(f.root, from, name); {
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
