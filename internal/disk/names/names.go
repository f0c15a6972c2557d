// Package names holds the rules for the names that files are sent under, and finds where a local path leads.
package names

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"unicode"

	"github.com/coherentcast/cfdp/internal/wire"
)

// Check reports why a name cannot be sent. A valid one is UTF-8, relative, and has "/" between its parts.
func Check(name string) error {
	switch {
	case len(name) > wire.MaxName:
		return fmt.Errorf("the name has %d bytes, and the limit is %d", len(name), wire.MaxName)
	case strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("the name %q holds a control character", name)
	case name == "":
		return errors.New("the name is empty")
	case name == "." || !fs.ValidPath(name):
		return fmt.Errorf(`the name %q is not a UTF-8 path inside a folder: `+
			`it may not start with "/" or have ".." in it`, name)
	}
	return nil
}

// Hidden reports whether any part of the name starts with a dot.
func Hidden(name string) bool {
	return strings.HasPrefix(name, ".") || strings.Contains(name, "/.")
}

// Inside returns the name that a resolved path has in a folder, if it lies there and is not hidden.
func Inside(dir, resolved string) (string, bool) {
	name, err := filepath.Rel(dir, resolved)
	name = filepath.ToSlash(name)
	return name, err == nil && !Hidden(name) // ".." counts as hidden
}

// Absolute is filepath.Abs, but ".." leads where the system takes it: after a link, to the parent of that link's
// target.
func Absolute(path string) (string, error) {
	last := strings.LastIndex("/"+path+"/", "/../")
	if last < 0 || runtime.GOOS == "windows" {
		return filepath.Abs(path)
	}
	head, tail := path[:last+2], path[last+2:]
	if !filepath.IsAbs(head) {
		working, err := os.Getwd()
		if err != nil {
			return "", err
		}
		head = working + "/" + head
	}
	if resolved, err := filepath.EvalSymlinks(head); err == nil {
		head = resolved
	}
	return filepath.Join(head, tail), nil
}

// Resolve makes a path absolute and free of links, as far as it exists, so that one place has one name.
func Resolve(path string) string {
	absolute, err := Absolute(path)
	if err != nil {
		return path
	}
	for dir, rest := absolute, ""; dir != filepath.Dir(dir); {
		if resolved, err := filepath.EvalSymlinks(dir); err == nil {
			return filepath.Join(resolved, rest)
		}
		dir, rest = filepath.Dir(dir), filepath.Join(filepath.Base(dir), rest)
	}
	return absolute
}
