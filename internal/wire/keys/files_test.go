package keys

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"testing"
)

func TestGenerateWritesAllTheKeysOrNone(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	files, err := Generate(dir)
	if err != nil || len(files) != 3 {
		t.Fatalf("got %d files, %v", len(files), err)
	}
	for _, f := range files {
		text, _ := os.ReadFile(f.Path)
		if key, err := Parse(f.Kind, string(text)); key == nil {
			t.Errorf("%s has no key of its kind: %v", f.Path, err)
		}
		info, err := os.Stat(f.Path)
		if err != nil || f.Kind != Public && runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
			t.Errorf("others can read %s: %v", f.Path, err)
		}
	}
	last := files[2]
	if err := errors.Join(os.Remove(files[0].Path), os.Remove(files[1].Path)); err != nil {
		t.Fatal(err)
	}
	_, err = Generate(dir)
	left, _ := os.ReadDir(dir)
	if text, _ := os.ReadFile(last.Path); err == nil || len(left) != 1 || string(text) != last.Key+"\n" {
		t.Errorf("beside an old key: got %v, and the folder has %v", err, left)
	}
}
