// Package stamp marks the files that are delivered, so that an update can tell what the user has changed since:
// it keeps their mode and owner, and names those whose edits it overwrites.
package stamp

import (
	"fmt"
	"io/fs"
	"os"
	"syscall"
)

// attribute is the extended attribute that holds a stamp. docs/reference/stored-formats.md gives the format.
const attribute = "user.cfdp.v1"

// Stamp is a file as it was delivered.
type Stamp struct {
	Size       int64
	Modified   int64 // Unix microseconds
	Executable bool  // at the sender
}

// Put stamps a file, where its file system can hold that.
func (s Stamp) Put(file *os.File) {
	setAttribute(file, attribute, fmt.Appendf(nil, "%d %d %t", s.Size, s.Modified, s.Executable))
}

func parse(text []byte) (s Stamp, ok bool) {
	if _, err := fmt.Sscanf(string(text), "%d %d %t", &s.Size, &s.Modified, &s.Executable); err != nil {
		return Stamp{}, false
	}
	return s, true
}

// Old is a file that an update is about to replace, or to keep.
type Old struct {
	fs.FileInfo
	stamp   Stamp
	stamped bool
	acl     []byte
}

// Examine returns nil unless a regular file has the name.
func Examine(dir *os.Root, name string) *Old {
	info, err := dir.Lstat(name)
	if err != nil || !info.Mode().IsRegular() {
		return nil
	}
	old := &Old{FileInfo: info}
	if file, err := dir.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0); err == nil {
		defer file.Close()
		old.stamp, old.stamped = parse(getAttribute(file, attribute))
		old.acl = getAttribute(file, aclAttribute)
	}
	return old
}

// Edited reports whether the file may hold work that was done on this machine.
func (o *Old) Edited() bool {
	return o.Size() > 0 && (!o.stamped || o.stamp.Size != o.Size() || o.stamp.Modified != o.ModTime().UnixMicro())
}

// ModeAfter returns the permissions that an update leaves: the same, except for a run bit that the sender has changed.
// Set-uid and set-gid go, since they were given to other content.
func (o *Old) ModeAfter(executable bool) fs.FileMode {
	mode := o.Mode().Perm()
	if executable == o.stamp.Executable {
		return mode
	}
	return WithRunBit(mode, executable)
}

// WithRunBit lets whoever may read a file run it, or lets nobody.
func WithRunBit(mode fs.FileMode, executable bool) fs.FileMode {
	switch {
	case executable == (mode&0o100 != 0):
		return mode
	case executable:
		return mode | mode&0o444>>2
	}
	return mode &^ 0o111
}

// PassOn gives the file that takes this one's place its owner, group, access list and mode, as far as this user
// and the file system may.
func (o *Old) PassOn(fresh *os.File, executable bool) {
	mode := o.ModeAfter(executable)
	if passOwner(fresh, o.FileInfo) {
		setAttribute(fresh, aclAttribute, o.acl)
	} else {
		mode &^= 0o070 &^ (mode & 0o007 << 3) // another group gets no more than everybody had
	}
	_ = fresh.Chmod(mode)
}
