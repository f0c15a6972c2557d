package tree

import (
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/disk/steady"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openRoot(t *testing.T, dir string) *os.Root {
	root, err := os.OpenRoot(dir)
	must(t, err)
	t.Cleanup(func() { root.Close() })
	return root
}

// makeFolder makes a folder. A name that ends in "/" is a folder, "*" a program and "@" a link.
func makeFolder(t *testing.T, things map[string]string) string {
	dir := t.TempDir()
	for name, content := range things {
		path := filepath.Join(dir, strings.TrimRight(name, "/*@"))
		must(t, os.MkdirAll(filepath.Dir(path), 0o755))
		switch name[len(name)-1] {
		case '/':
			must(t, os.MkdirAll(path, 0o755))
		case '@':
			must(t, os.Symlink(content, path))
		case '*':
			must(t, os.WriteFile(path, []byte(content), 0o755))
			must(t, os.Chmod(path, 0o755|fs.ModeSetuid))
		default:
			must(t, os.WriteFile(path, []byte(content), 0o644))
		}
	}
	return dir
}

// readFolder is makeFolder's reverse.
func readFolder(t *testing.T, dir string) map[string]string {
	things := map[string]string{}
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, d fs.DirEntry, err error) error {
		must(t, err)
		info, _ := d.Info()
		content, _ := os.ReadFile(filepath.Join(dir, name))
		switch {
		case info.Mode()&fs.ModeSetuid != 0:
			t.Errorf("%s is set-uid", name)
		case name == ".":
		case d.IsDir():
			things[name+"/"] = ""
		case d.Type() == fs.ModeSymlink:
			things[name+"@"], _ = os.Readlink(filepath.Join(dir, name))
		case info.Mode()&0o100 != 0:
			things[name+"*"] = string(content)
		default:
			things[name] = string(content)
		}
		return nil
	}))
	return things
}

func scan(t *testing.T, dir string) (*Source, []byte) {
	source, err := Scan(openRoot(t, dir), nil)
	must(t, err)
	content := make([]byte, source.Size)
	for at := 0; at < len(content); at += 7 {
		_, err := source.ReadAt(content[at:min(at+7, len(content))], int64(at))
		must(t, err)
	}
	return source, content
}

func unpacker(t *testing.T, source *Source, content []byte) *Unpacker {
	manifest, err := ReadManifest(bytes.NewReader(content), int64(len(source.Head)), source.Size)
	must(t, err)
	return &Unpacker{
		Manifest: manifest, Content: bytes.NewReader(content),
		Stage: openRoot(t, t.TempDir()), Consumed: func(int64) {},
	}
}

var sample = map[string]string{
	"a": "first", "empty": "", "void/": "", "bin/": "", "bin/run*": "#!/bin/sh", "bin/up@": "../a",
	"日本語/": "", "日本語/ファイル.txt": "text", "holes": strings.Repeat("\x00", 2*sparseStep),
}

func TestAFolderArrivesAsItWas(t *testing.T) {
	things := maps.Clone(sample)
	maps.Copy(things, map[string]string{
		".secret": "x", ".git/config": "x", "out@": "../x", "absolute@": "/etc", "back@": "bin/../..",
	})
	dir := makeFolder(t, things)
	source, content := scan(t, dir)
	u := unpacker(t, source, content)
	must(t, u.Build())
	u.SetTimes(u.Stage)
	got := readFolder(t, u.Stage.Name())
	if !maps.Equal(got, sample) || u.Manifest.LeftOut != 5 || len(source.LeftOut) != 5 {
		t.Errorf("%d things arrived, and %d were left out: %q", len(got), u.Manifest.LeftOut, source.LeftOut)
	}
	for _, name := range []string{"a", "bin"} {
		sent, _ := os.Stat(filepath.Join(dir, name))
		if got, _ := u.Stage.Stat(name); got.ModTime().UnixMicro() != sent.ModTime().UnixMicro() {
			t.Errorf("%s has the time %v, not %v", name, got.ModTime(), sent.ModTime())
		}
	}
}

func TestAnUpdateStagesOnlyWhatDiffersAndReportsClashes(t *testing.T) {
	source, content := scan(t, makeFolder(t, map[string]string{
		"same": "1", "changed": "2", "new/file": "3", "clash/file": "4",
	}))
	u := unpacker(t, source, content)
	old := makeFolder(t, map[string]string{"same": "1", "changed": "x", "ours": "5", "clash@": "new"})
	u.Old = openRoot(t, old)
	if u.Unchanged() {
		t.Fatal("no change was seen")
	}
	must(t, u.Build())
	var moved []string
	u.Merge(func(name string) error {
		moved = append(moved, name)
		return os.Rename(filepath.Join(u.Stage.Name(), name), filepath.Join(old, name))
	})
	want := map[string]string{"same": "1", "changed": "2", "new/": "", "new/file": "3", "ours": "5", "clash@": "new"}
	if got := readFolder(t, old); !maps.Equal(got, want) || len(moved) != 2 || u.Refused != 2 {
		t.Errorf("%v; moved %q; refused %q", got, moved, u.Problems)
	}
}

func TestNamesThatCollideOrCannotBeHeldAreReported(t *testing.T) {
	source, content := scan(t, makeFolder(t, map[string]string{"a": "1", "b": "2", "c": "3"}))
	u := unpacker(t, source, content)
	// As a file system that ignores case would see "a" and "A".
	u.Manifest.Entries[1].Path, u.Manifest.Entries[2].Path = "a", strings.Repeat("c", 300)
	must(t, u.Build())
	if got := readFolder(t, u.Stage.Name()); got["a"] != "1" || len(got) != 1 || u.Refused != 2 {
		t.Errorf("%v; refused %q", got, u.Problems)
	}
}

func TestAFileIsFoundWhereverOthersHaveMovedIt(t *testing.T) {
	source, content := scan(t, makeFolder(t, map[string]string{"added": "new", "kept": "as before"}))
	r := NewReader(source.Manifest(), openRoot(t, makeFolder(t, map[string]string{"kept": "as before"})))
	defer r.Close()
	got := make([]byte, len(content)-len(source.Head))
	if !r.ReadSimilar(got, int64(len(source.Head))) || string(got) != "\x00\x00\x00as before" {
		t.Errorf("%q", got)
	}
}

func TestAChangedOrMissingFileIsNoticed(t *testing.T) {
	for _, change := range []func(string) error{os.Remove, func(path string) error { return os.Truncate(path, 1) }} {
		dir := makeFolder(t, map[string]string{"a": "first", "b": "second"})
		source, content := scan(t, dir)
		must(t, change(filepath.Join(dir, "a")))
		if _, err := source.ReadAt(content, 0); !errors.Is(err, steady.ErrChanged) {
			t.Errorf("%v", err)
		}
	}
}

func TestManifestsThatLeadOutsideAreRefused(t *testing.T) {
	for _, entries := range [][]Entry{
		{{Type: File, Path: "../x"}}, {{Type: File, Path: "/x"}},
		{{Type: File, Path: ".ssh"}}, {{Type: File, Path: "a/b"}},
		{{Type: File, Path: "a"}, {Type: File, Path: "a"}}, {{Type: File, Path: "a\n"}}, {{Type: Folder, Path: "."}},
		{{Type: Link, Path: "a", Target: ".."}}, {{Type: Link, Path: "a", Target: "/"}},
		{{Type: Link, Path: "a", Target: "b/../c"}},
		{{Type: Link, Path: "a", Target: "."}, {Type: File, Path: "a/b"}}, {{Type: 9, Path: "a"}},
	} {
		head, size := (&Manifest{Entries: entries}).encode()
		if _, err := ReadManifest(bytes.NewReader(head), int64(len(head)), size); err == nil {
			t.Errorf("%+v was taken", entries)
		}
	}
}

func FuzzReadManifest(f *testing.F) {
	head, size := (&Manifest{LeftOut: 1, Entries: []Entry{
		{Type: Folder, Path: "dir"}, {Type: File, Path: "dir/a", Size: 5, Modified: 7},
		{Type: Link, Path: "dir/b", Target: "../dir/a"},
	}}).encode()
	f.Add(head, uint16(size-int64(len(head))))
	f.Fuzz(func(t *testing.T, head []byte, files uint16) {
		m, err := ReadManifest(bytes.NewReader(head), int64(len(head)), int64(len(head))+int64(files))
		if err != nil {
			return
		}
		for _, e := range m.Entries {
			if !filepath.IsLocal(e.Path) ||
				e.Type == Link && !filepath.IsLocal(filepath.Join(filepath.Dir(e.Path), e.Target)) {
				t.Fatalf("%+v leads outside", e)
			}
		}
		if again, size := m.encode(); size-int64(len(again)) != int64(files) {
			t.Fatalf("the files have %d bytes, not %d", size-int64(len(again)), files)
		}
	})
}
