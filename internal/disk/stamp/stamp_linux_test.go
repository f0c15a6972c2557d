package stamp

import (
	"bytes"
	"encoding/binary"
	"io/fs"
	"os"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func create(t *testing.T, dir *os.Root, name string) *os.File {
	t.Helper()
	file, err := dir.Create(name)
	must(t, err)
	t.Cleanup(func() { file.Close() })
	return file
}

// delivered returns a folder with the stamped file "a" in it.
func delivered(t *testing.T, executable bool) (*os.Root, *os.File) {
	t.Helper()
	dir, err := os.OpenRoot(t.TempDir())
	must(t, err)
	t.Cleanup(func() { dir.Close() })
	file, sent := create(t, dir, "a"), time.Unix(1_700_000_000, 5000)
	if err := unix.Fsetxattr(int(file.Fd()), attribute, []byte("probe"), 0); err != nil {
		t.Skip("the temporary folder holds no extended attributes: ", err)
	}
	_, err = file.WriteString("sent")
	must(t, err)
	must(t, dir.Chtimes("a", sent, sent))
	Stamp{4, sent.UnixMicro(), executable}.Put(file)
	return dir, file
}

func TestAFileIsEditedUnlessItIsAsDelivered(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*os.File) error
		want   bool
	}{
		"given another mode": {func(f *os.File) error { return f.Chmod(0o600) }, false},
		"emptied":            {func(f *os.File) error { return f.Truncate(0) }, false},
		"rewritten":          {func(f *os.File) error { return os.WriteFile(f.Name(), []byte("mine"), 0) }, true},
		"never stamped":      {func(f *os.File) error { return unix.Fremovexattr(int(f.Fd()), attribute) }, true},
		"cut, with its time set back": {func(f *os.File) error {
			must(t, f.Truncate(2))
			return os.Chtimes(f.Name(), time.Time{}, time.Unix(1_700_000_000, 5000))
		}, true},
	} {
		dir, file := delivered(t, false)
		must(t, c.change(file))
		if got := Examine(dir, "a").Edited(); got != c.want {
			t.Errorf("%s: edited is %v", name, got)
		}
	}
}

func TestOnlyARegularFileIsExamined(t *testing.T) {
	dir, _ := delivered(t, false)
	must(t, dir.Symlink("a", "link"))
	must(t, unix.Mkfifo(dir.Name()+"/pipe", 0o600))
	for _, name := range []string{"link", "pipe", ".", "missing"} {
		if Examine(dir, name) != nil {
			t.Errorf("%s is taken for a file", name)
		}
	}
}

func TestAnUpdateKeepsTheModeButForARunBitThatTheSenderChanged(t *testing.T) {
	for _, c := range []struct {
		was, is    bool // executable at the sender
		here, want fs.FileMode
	}{
		{false, false, 0o640, 0o640}, {false, false, 0o700, 0o700}, {true, true, 0o644, 0o644},
		{false, true, 0o640, 0o750}, {true, false, 0o750, 0o640},
		{true, true, 0o755 | fs.ModeSetuid | fs.ModeSetgid, 0o755},
	} {
		dir, file := delivered(t, c.was)
		must(t, file.Chmod(c.here))
		Examine(dir, "a").PassOn(create(t, dir, "fresh"), c.is)
		if got := Examine(dir, "fresh").Mode(); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestAnUpdateKeepsTheOwner(t *testing.T) {
	dir, file := delivered(t, false)
	if err := file.Chown(1234, 5678); err != nil {
		t.Skip("this user cannot give a file away: ", err)
	}
	Examine(dir, "a").PassOn(create(t, dir, "fresh"), false)
	if st := Examine(dir, "fresh").Sys().(*syscall.Stat_t); st.Uid != 1234 || st.Gid != 5678 {
		t.Errorf("it belongs to %d:%d", st.Uid, st.Gid)
	}
}

func TestAnUpdateHasTheOldAccessListAndNoOther(t *testing.T) {
	// Version 2; then the owner, one more user, the group, the mask and the rest, each as permissions and tag, and
	// an ID.
	const nobody = 1<<32 - 1
	list, err := binary.Append(nil, binary.LittleEndian,
		[]uint32{
			2, 6<<16 | 0x01, nobody, 4<<16 | 0x02, uint32(os.Getuid()),
			0x04, nobody, 4<<16 | 0x10, nobody, 0x20, nobody,
		})
	must(t, err)
	for holder, want := range map[string][]byte{"a": list, "fresh": nil} {
		dir, _ := delivered(t, false)
		fresh := create(t, dir, "fresh")
		if err := unix.Setxattr(dir.Name()+"/"+holder, aclAttribute, list, 0); err != nil {
			t.Skip("the temporary folder holds no access lists: ", err)
		}
		Examine(dir, "a").PassOn(fresh, false)
		if got := getAttribute(fresh, aclAttribute); !bytes.Equal(got, want) {
			t.Errorf("with a list on %s: got %x, want %x", holder, got, want)
		}
	}
}
