package tree

import (
	"bytes"
	"testing"
)

func FuzzListedFolderIsReadBack(f *testing.F) {
	for _, path := range []string{"sub/deep/b", "a", "a/b", "../b", "/b", ".git/b", "", "b\\c", "b\x00"} {
		f.Add("a", path, int64(3), false)
		f.Add(path, "sub", int64(0), true)
	}
	f.Fuzz(func(t *testing.T, first, second string, size int64, folder bool) {
		entries := []Entry{{Type: File, Path: first, Size: 1}, {Type: File, Path: second, Size: size}}
		if folder {
			entries[1].Type = Folder
		}
		head, total, err := List(entries)
		if err != nil {
			return
		}
		if _, err := ReadManifest(bytes.NewReader(head), int64(len(head)), total); err != nil {
			t.Errorf("%+v: %v", entries, err)
		}
	})
}
