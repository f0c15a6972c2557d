package names

import (
	"errors"
	"os"
	"strings"
	"testing"
)

func TestCheck(t *testing.T) {
	for name, good := range map[string]bool{
		"a": true, "é/b c": true, "a..b": true, strings.Repeat("x", 512): true, strings.Repeat("x", 513): false,
		"": false, ".": false, "..": false, "/a": false, "a/": false, "a//b": false, "a/../b": false,
		"a\n": false, "a\u009b": false, "\xff": false,
	} {
		if err := Check(name); (err == nil) != good {
			t.Errorf("%q gives %v", name, err)
		}
	}
}

func TestHidden(t *testing.T) {
	for name, want := range map[string]bool{".a": true, "a/.b/c": true, "a.b/c.": false} {
		if Hidden(name) != want {
			t.Errorf("Hidden(%q) is not %v", name, want)
		}
	}
}

func TestTwoDotsAfterALinkLeadToItsTargetsParent(t *testing.T) {
	top := Resolve(t.TempDir())
	if err := errors.Join(os.MkdirAll(top+"/far/inner", 0o700), os.Symlink("far/inner", top+"/link")); err != nil {
		t.Fatal(err)
	}
	t.Chdir(top + "/link")
	for path, want := range map[string]string{
		"..": "/far", "../key": "/far/key", top + "/link/../new/a": "/far/new/a",
		"a..": "/link/a..", ".": "/link", "../../link": "/link",
	} {
		if got, err := Absolute(path); err != nil || got != top+want {
			t.Errorf("%s is %s, want %s: %v", path, got, top+want, err)
		}
	}
}
