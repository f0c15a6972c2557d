package tree

import (
	"bytes"
	"cmp"
	"io"
	"os"
	"syscall"
)

// Reader reads a folder on disk as the content that a manifest lays out.
type Reader struct {
	manifest  *Manifest
	cursor    cursor
	preferred *Reader

	file  *os.File
	index int
}

// NewReader returns a reader of the folder at root.
func NewReader(manifest *Manifest, root *os.Root) *Reader {
	return &Reader{manifest: manifest, cursor: cursor{root: root}}
}

// Prefer has ReadSimilar take a file from another folder, where that has it.
func (r *Reader) Prefer(root *os.Root) {
	r.preferred = NewReader(r.manifest, root)
}

// open returns an entry's file, which is valid until the next call.
func (r *Reader) open(index int) (*os.File, error) {
	if r.file != nil && r.index == index {
		return r.file, nil
	}
	r.closeFile()
	dir, base, err := r.cursor.parent(r.manifest.Entries[index].Path)
	if err != nil {
		return nil, err
	}
	if info, err := dir.Lstat(base); err != nil || !info.Mode().IsRegular() {
		return nil, os.ErrNotExist
	}
	r.index = index
	r.file, err = dir.OpenFile(base, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	return r.file, err
}

// each calls read for every file that has a part of p, which lies at the offset in the content.
func (r *Reader) each(p []byte, offset int64, read func(index int, part []byte, at int64) error) error {
	entries, end := r.manifest.Entries, offset+int64(len(p))
	for i := r.manifest.from(offset); i < len(entries) && entries[i].Offset < end; i++ {
		e := &entries[i]
		if from, to := max(e.Offset, offset), min(e.Offset+e.Size, end); from < to {
			if err := read(i, p[from-offset:to-offset], from-e.Offset); err != nil {
				return err
			}
		}
	}
	return nil
}

// ReadSimilar fills p from whatever files are at the manifest's paths, with zeros for the rest,
// and reports whether it found anything. So a file is recognised however far others have moved it in the content.
func (r *Reader) ReadSimilar(p []byte, offset int64) (found bool) {
	clear(p)
	_ = r.each(p, offset, func(index int, part []byte, at int64) error {
		file, err := cmp.Or(r.preferred, r).open(index)
		if err != nil && r.preferred != nil {
			file, err = r.open(index)
		}
		if err == nil {
			n, _ := file.ReadAt(part, at)
			found = found || n > 0
		}
		return nil
	})
	return found
}

// ReadAt implements io.ReaderAt, for the part of the content that the files are.
func (r *Reader) ReadAt(p []byte, offset int64) (n int, err error) {
	err = r.each(p, offset, func(index int, part []byte, at int64) error {
		file, err := r.open(index)
		if err != nil {
			return err
		}
		read, err := file.ReadAt(part, at)
		n += read
		return err
	})
	return n, err
}

// matches reports whether an entry's file has the given bytes, and no more.
func (r *Reader) matches(index int, content io.ReaderAt, buf []byte) bool {
	file, err := r.open(index)
	if err != nil {
		return false
	}
	size := r.manifest.Entries[index].Size
	info, err := file.Stat()
	return err == nil && info.Size() == size && SameBytes(file, content, size, buf)
}

// SameBytes reports whether two contents can be read, and are equal, up to a size.
func SameBytes(a, b io.ReaderAt, size int64, buf []byte) bool {
	half := int64(len(buf) / 2)
	for at := int64(0); at < size; at += half {
		length := min(half, size-at)
		fromA, fromB := buf[:length], buf[half:][:length]
		n, _ := a.ReadAt(fromA, at)
		m, _ := b.ReadAt(fromB, at)
		if min(n, m) < len(fromA) || !bytes.Equal(fromA, fromB) {
			return false
		}
	}
	return true
}

func (r *Reader) closeFile() {
	if r.file != nil {
		r.file.Close()
		r.file = nil
	}
}

// Close closes what the reader has opened, and not the root.
func (r *Reader) Close() {
	r.closeFile()
	r.cursor.close()
	if r.preferred != nil {
		r.preferred.Close()
	}
}
