package names

import (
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
