// Package names holds the rules for the names that files travel under.
package names

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"unicode"

	"github.com/coherentcast/cfdp/internal/wire"
)

// Check reports why a name cannot travel. A good one is UTF-8, relative, and has "/" between its parts.
func Check(name string) error {
	switch {
	case len(name) > wire.MaxName:
		return fmt.Errorf("the name has %d octets, and the limit is %d", len(name), wire.MaxName)
	case strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("the name %q holds a control character", name)
	case name == "":
		return errors.New("the name is empty")
	case name == "." || !fs.ValidPath(name):
		return fmt.Errorf(`the name %q is not a UTF-8 path inside a folder: it may not start with "/" or have ".." in it`, name)
	}
	return nil
}

// Hidden reports whether any part of the name starts with a dot.
func Hidden(name string) bool {
	return strings.HasPrefix(name, ".") || strings.Contains(name, "/.")
}
