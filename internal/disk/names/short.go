package names

import (
	"errors"
	"io/fs"
	"path"
	"regexp"
	"strings"
)

// ErrShortName is the error for a name that may lead to a hidden one.
var ErrShortName = errors.New("it is this disk's short name for something else, which may be hidden")

var shortForm = regexp.MustCompile(`^[^.]*~[0-9]+(\.[^.]*)?[. ]*$`)

// ShortNames guards hidden names against their 8.3 forms: on NTFS and FAT, SSH~1 opens .ssh.
// It remembers each folder that it had to list, so it serves for one pass.
type ShortNames struct {
	FS     fs.FS
	listed map[string]listing
}

type listing struct {
	names     map[string]bool // in upper case
	hasHidden bool
}

// Check fails if a part of the path opens something that its folder does not list, where that folder has hidden names.
func (s *ShortNames) Check(name string) error {
	for ; strings.Contains(name, "~"); name = path.Dir(name) {
		base := path.Base(name)
		if !shortForm.MatchString(base) {
			continue
		}
		if _, err := fs.Lstat(s.FS, name); err != nil {
			continue
		}
		if l := s.list(path.Dir(name)); l.hasHidden && !l.names[strings.ToUpper(base)] {
			return ErrShortName
		}
	}
	return nil
}

func (s *ShortNames) list(dir string) listing {
	if l, ok := s.listed[dir]; ok {
		return l
	}
	entries, err := fs.ReadDir(s.FS, dir)
	l := listing{names: map[string]bool{}, hasHidden: err != nil}
	for _, entry := range entries {
		l.names[strings.ToUpper(entry.Name())] = true
		l.hasHidden = l.hasHidden || Hidden(entry.Name())
	}
	if s.listed == nil {
		s.listed = map[string]listing{}
	}
	s.listed[dir] = l
	return l
}
