// Package steady reads files and disks that others may be writing, so that no mixture of two versions passes for one.
// Most writes show in a file's times. Where one may not, the content is doubted, and must be read a second time.
package steady

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/coherentcast/cfdp/blockmap"
)

// ErrChanged says that content is no longer the version that it was at first.
var ErrChanged = errors.New("it changed while it was being sent")

// Version tells one state of a file from the next without reading it. Tickets follow from how it prints.
type Version struct {
	Size, Modified int64
	Changed        int64 // the inode's change time, which a program cannot set back
	Inode, Links   uint64
}

// File is a regular file or a disk that is watched for changes.
type File struct {
	*os.File
	Size    int64
	opened  Version
	disk    *disk  // nil for a regular file
	watch   *watch // nil where a new writer always shows in the times
	doubted bool
}

// Watch takes an open file over, and closes it if it fails.
func Watch(file *os.File) (_ *File, err error) {
	f := &File{File: file}
	defer func() {
		if err != nil {
			f.Close()
		}
	}()
	info, err := file.Stat()
	switch {
	case err != nil:
		return nil, err
	case info.Mode().Type() == fs.ModeDevice:
		f.disk, err = openDisk(file)
		if err != nil {
			return nil, err
		}
		f.doubted = !f.disk.counts()
		f.Size, err = file.Seek(0, io.SeekEnd)
	case info.Mode().IsRegular():
		f.watch, f.Size = watchWriters(file), info.Size()
		f.doubted = MayBeWritten(file, info)
	default:
		return nil, errors.New("it is not a file, a folder or a disk; send a pipe as \"-\", with --name")
	}
	f.opened = VersionOf(info)
	return f, err
}

// Version is the same for as long as the file is, also in another process.
func (f *File) Version() string {
	if f.disk != nil {
		return fmt.Sprint(f.opened, f.disk.version())
	}
	return fmt.Sprint(f.opened)
}

// Check returns ErrChanged if the file has been seen to change. What was read before it passes is of the first version.
func (f *File) Check() error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	now := VersionOf(info)
	if now.Links != f.opened.Links {
		// Deleting or replacing a file touches its inode, but the open one keeps its bytes.
		f.opened.Links, f.opened.Changed = now.Links, now.Changed
	}
	if now != f.opened || f.disk != nil && f.disk.written() {
		return ErrChanged
	}
	return nil
}

// Doubts returns the bytes that may have been written since the file was opened, though Check passes.
func (f *File) Doubts() []blockmap.Range {
	if !f.doubted && f.disk == nil {
		info, err := f.Stat()
		f.doubted = err != nil || MayBeWritten(f.File, info) || f.watch.fired()
	}
	if !f.doubted || f.Size == 0 {
		return nil
	}
	return []blockmap.Range{{End: uint64(f.Size)}}
}

// Close closes the file, and lets a disk be mounted again.
func (f *File) Close() error {
	f.watch.close()
	f.watch = nil
	if f.disk != nil {
		f.disk.close()
	}
	return f.File.Close()
}
