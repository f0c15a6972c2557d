package disk

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"testing"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openRoot(t *testing.T, dir string) *os.Root {
	t.Helper()
	root, err := os.OpenRoot(dir)
	check(t, err)
	t.Cleanup(func() { root.Close() })
	return root
}

func TestRenameIfFreeReplacesNothing(t *testing.T) {
	root := openRoot(t, t.TempDir())
	check(t, root.WriteFile("from", []byte("new"), 0o666))
	check(t, root.WriteFile("file", []byte("old"), 0o666))
	check(t, root.Symlink("nowhere", "link"))
	check(t, root.Mkdir("folder", 0o777)) // it cannot be linked, so it takes the other way
	for _, from := range []string{"from", "folder"} {
		for _, taken := range []string{"file", "link"} {
			if err := RenameIfFree(root, from, taken); !errors.Is(err, fs.ErrExist) {
				t.Errorf("%s to %s: %v", from, taken, err)
			}
		}
		check(t, RenameIfFree(root, from, from+"2"))
		if _, err := root.Lstat(from); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("%s is still there: %v", from, err)
		}
	}
	for name, want := range map[string]string{"file": "old", "from2": "new"} {
		if got, err := root.ReadFile(name); string(got) != want {
			t.Errorf("%s holds %q, want %q: %v", name, got, want, err)
		}
	}
}

func TestSyncingFailsUnlessItIsDoneOrImpossible(t *testing.T) {
	root := openRoot(t, t.TempDir())
	check(t, SyncDir(root, "."))
	if err := SyncDir(root, "missing"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing folder: %v", err)
	}

	proc := openRoot(t, "/proc/self")
	dir, err := proc.Open(".")
	check(t, err)
	if dir.Sync() == nil {
		t.Error("/proc can be synced, so it shows nothing")
	}
	check(t, SyncDir(proc, "."))

	dir.Close()
	if err := SyncIfSupported(dir); !errors.Is(err, fs.ErrClosed) {
		t.Errorf("a sync that failed: %v", err)
	}
}

func TestRoomLeavesTheReserve(t *testing.T) {
	for _, c := range []struct {
		space    Space
		keepFree float64
		want     int64
	}{
		{Space{Free: 500, Capacity: 1000}, 0, 500},
		{Space{Free: 500, Capacity: 1000}, KeepFree, 480},
		{Space{Free: 5, Capacity: 1000}, KeepFree, -15},
		{Space{Free: 3 << 30, Capacity: 1 << 40}, KeepFree, 2 << 30},
		{Space{}, KeepFree, math.MaxInt64},
	} {
		if got := c.space.Room(c.keepFree); got != c.want {
			t.Errorf("%+v keeping %v: %d, want %d", c.space, c.keepFree, got, c.want)
		}
	}
}

func TestFreeSpaceIsKnownOnlyForRealStorage(t *testing.T) {
	for path, known := range map[string]bool{t.TempDir(): true, "/proc/self": false} {
		dir, err := os.Open(path)
		check(t, err)
		defer dir.Close()
		if got := FreeSpace(dir); (got.Free > 0) != known || got.Free > got.Capacity {
			t.Errorf("%s: %+v", path, got)
		}
	}
}

func TestOnlyAChangeOfNamesExcusesANewChangeTime(t *testing.T) {
	was := Version{Size: 10, Modified: 20, Changed: 30, Inode: 40, Links: 1}
	for later, want := range map[Version]bool{
		was:                 true,
		{10, 20, 31, 40, 0}: true,  // deleted
		{10, 20, 31, 40, 2}: true,  // linked
		{10, 20, 31, 40, 1}: false, // rewritten, with its time set back
		{10, 21, 31, 40, 2}: false,
		{11, 20, 31, 40, 2}: false,
		{10, 20, 30, 41, 1}: false, // another file
	} {
		if got := was.SameContent(later); got != want {
			t.Errorf("%+v: %v", later, got)
		}
	}
}
