package tree

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/disk/names"
)

var longAgo = time.Unix(1000, 0)

// updateWith brings a folder up to date as a sink does. Moving the name that is stuck fails.
func updateWith(t *testing.T, old string, things map[string]string, stuck string) *Unpacker {
	t.Helper()
	if err := unix.Setxattr(old, "user.probe", []byte("1"), 0); err != nil {
		t.Skip("the temporary folder holds no extended attributes: ", err)
	}
	source, content := scan(t, makeFolder(t, things))
	u := unpacker(t, source, content)
	u.Old = openRoot(t, old)
	must(t, u.Build())
	u.Merge(func(name string) error {
		if name == stuck {
			return fs.ErrPermission
		}
		return os.Rename(filepath.Join(u.Stage.Name(), name), filepath.Join(old, name))
	})
	if (u.Refused == 1) != (stuck != "") {
		t.Fatalf("merging refuses %q", u.Problems)
	}
	u.SetTimes(u.Old)
	return u
}

func TestAnUpdateKeepsModesButForARunBitThatTheSenderChanged(t *testing.T) {
	old := t.TempDir()
	updateWith(t, old, map[string]string{"private": "1", "ours": "1", "locked*": "1", "gains": "1", "loses*": "1"}, "")
	for name, mode := range map[string]fs.FileMode{
		"private": 0o600, "ours": 0o700, "locked": 0o640, "gains": 0o640, "loses": 0o750,
	} {
		must(t, os.Chmod(filepath.Join(old, name), mode))
	}
	u := updateWith(t, old, map[string]string{
		"private": "2", "ours": "1", "locked*": "2", "gains*": "1", "loses": "1",
	}, "")
	for name, want := range map[string]fs.FileMode{
		"private": 0o600, "ours": 0o700, "locked": 0o640, "gains": 0o750, "loses": 0o640,
	} {
		info, err := u.Old.Stat(name)
		must(t, err)
		if info.Mode() != want {
			t.Errorf("%s has mode %v, want %v", name, info.Mode(), want)
		}
	}
	if !u.Unchanged() || len(u.Replaced) > 0 {
		t.Errorf("unchanged is %v after the update, which names %q", u.Unchanged(), u.Replaced)
	}
}

func TestAnUpdateNamesOnlyTheLocalChangesThatItTookAway(t *testing.T) {
	old := makeFolder(t, map[string]string{"adopted": "1"})
	updateWith(t, old, map[string]string{
		"adopted": "1", "untouched": "1", "sub/edited": "1", "é": "1", "linked": "1", "current@": "v1",
	}, "")
	for name, text := range map[string]string{"sub/edited": "mine", "é": "22", "own": "mine", "unlinked": "mine"} {
		must(t, os.WriteFile(filepath.Join(old, name), []byte(text), 0o600))
	}
	must(t, errors.Join(os.Remove(filepath.Join(old, "linked")), os.Symlink("own", filepath.Join(old, "linked"))))
	u := updateWith(t, old, map[string]string{
		"adopted": "2", "untouched": "2", "sub/edited": "2", "é": "22", "linked": "2",
		"current@": "v2", "own": "2", "unlinked@": "own", "new": "2",
	}, "")
	if want := []string{"linked", "own", "sub/edited", "unlinked"}; !slices.Equal(u.Replaced, want) {
		t.Errorf("it names %q, want %q", u.Replaced, want)
	}
}

func TestAFileThatCannotBeReplacedKeepsItsTimeAndTheRestGoOn(t *testing.T) {
	old := makeFolder(t, map[string]string{"a": "1", "b": "1", "c": "1"})
	for _, name := range []string{"a", "b", "c"} {
		must(t, os.Chtimes(filepath.Join(old, name), longAgo, longAgo))
	}
	u := updateWith(t, old, map[string]string{"a": "2", "b": "2", "c": "2"}, "b")
	for name, stays := range map[string]bool{"a": false, "b": true, "c": false} {
		info, err := u.Old.Stat(name)
		must(t, err)
		if info.ModTime().Equal(longAgo) != stays {
			t.Errorf("%s has the time %v", name, info.ModTime())
		}
	}
}

func TestWhatTheFilterWithholdsIsLeftOutAndNamed(t *testing.T) {
	dir := names.Resolve(makeFolder(t, map[string]string{
		"a": "1", "state/db": "secret", "sub/key": "secret", "sub/z": "2",
	}))
	link := filepath.Join(t.TempDir(), "link")
	must(t, os.Symlink(dir, link))
	source, err := Scan(openRoot(t, link), func(path string, _ fs.FileInfo) error {
		if path == dir+"/state" || path == dir+"/sub/key" {
			return errors.New("withheld")
		}
		return nil
	})
	must(t, err)
	content := make([]byte, source.Size)
	_, err = source.ReadAt(content, 0)
	must(t, err)
	u := unpacker(t, source, content)
	must(t, u.Build())
	got, list := readFolder(t, u.Stage.Name()), source.LeftOutList()
	if !maps.Equal(got, map[string]string{"a": "1", "sub/": "", "sub/z": "2"}) ||
		list != "state (withheld), sub/key (withheld)" {
		t.Errorf("%v arrived, without %s", got, list)
	}
}

func TestAFileThatIsOpenForWritingOrWasSwappedIsDoubted(t *testing.T) {
	for name, meanwhile := range map[string]func(path string){
		"open": func(path string) {
			writer, err := os.OpenFile(path, os.O_WRONLY, 0)
			must(t, err)
			t.Cleanup(func() { writer.Close() })
		},
		"swapped": func(path string) {
			must(t, errors.Join(os.WriteFile(path+"2", []byte("22"), 0o600), os.Chtimes(path+"2", longAgo, longAgo),
				os.Rename(path+"2", path)))
		},
	} {
		dir := makeFolder(t, map[string]string{"a": "1", "b": "11", "c": "1"})
		must(t, os.Chtimes(filepath.Join(dir, "b"), longAgo, longAgo))
		source, err := Scan(openRoot(t, dir), nil)
		must(t, err)
		meanwhile(filepath.Join(dir, "b"))
		_, err = source.ReadAt(make([]byte, source.Size), 0)
		must(t, err)
		var doubts blockmap.Set
		for _, run := range source.Doubts() {
			doubts.Add(run)
		}
		if at := uint64(source.Manifest().Entries[1].Offset); !doubts.Has(at) || !doubts.Has(at+1) {
			t.Errorf("%s: the doubts are %v, and the file is at %d", name, source.Doubts(), at)
		}
	}
}
