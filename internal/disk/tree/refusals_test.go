package tree

import (
	"io/fs"
	"strings"
	"syscall"
	"testing"
)

func TestOnlyAFaultOfOneNameIsARefusal(t *testing.T) {
	// Drivers for exFAT answer a forbidden letter with any of the first three.
	for errno, want := range map[syscall.Errno]error{
		syscall.ENOENT: errBadName, syscall.EPERM: errBadName, syscall.EINVAL: errBadName,
		syscall.EEXIST: errCollides, syscall.ENOSPC: nil, syscall.EIO: nil, syscall.EROFS: nil,
	} {
		if got := refusalFor(&fs.PathError{Err: errno}); got != want { //nolint:errorlint // it is not wrapped
			t.Errorf("%v gives %v, want %v", errno, got, want)
		}
	}
}

func TestAFolderThatLacksOnlyWhatCannotBeHeldIsUnchanged(t *testing.T) {
	source, content := scan(t, makeFolder(t, map[string]string{"a": "1", "b": "2"}))
	u := unpacker(t, source, content)
	u.Old = openRoot(t, makeFolder(t, map[string]string{"a": "1"}))
	if u.Unchanged() {
		t.Error("a missing file is not seen")
	}
	u.Manifest.Entries[1].Path = strings.Repeat("b", 300)
	if !u.Unchanged() || u.Refused != 1 || len(readFolder(t, u.Stage.Name())) > 0 {
		t.Errorf("refused %q", u.Problems)
	}
}
