package names

import (
	"io/fs"
	"strings"
	"testing"
	"testing/fstest"
)

// withShortNames opens .ssh under its short name too, and lists only the long one.
type withShortNames struct{ fstest.MapFS }

func (w withShortNames) Lstat(name string) (fs.FileInfo, error) {
	return w.MapFS.Lstat(strings.Replace(name, "SSH~1", ".ssh", 1))
}

func TestAShortNameDoesNotLeadToAHiddenOne(t *testing.T) {
	guard := ShortNames{FS: withShortNames{fstest.MapFS{".ssh/key": {}, "sub/.ssh/key": {}, "REPORT~1.DOC": {}}}}
	for name, refused := range map[string]bool{
		"SSH~1": true, "SSH~1/new": true, "sub/SSH~1/a/b": true, "REPORT~1.DOC": false, "NEW~1/a": false, "a~": false,
	} {
		if err := guard.Check(name); (err != nil) != refused {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
