package jobs

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/disk/tree"
)

// contentOf returns what to spool for an upload. Where that is a list of entries, it fills in the size and the head.
func contentOf(file *control.File, upload func() (io.Reader, error)) (io.Reader, error) {
	if file.Entries == nil {
		return upload()
	}
	content, now := &folderParts{next: upload}, time.Now()
	entries := make([]tree.Entry, len(file.Entries))
	for i, e := range file.Entries {
		if e.Modified.IsZero() {
			e.Modified = now
		}
		entries[i] = tree.Entry{Type: tree.File, Path: e.Path, Size: e.Size, Modified: e.Modified.UnixMicro()}
		if e.Folder {
			entries[i].Type = tree.Folder
			continue
		}
		content.files = append(content.files, e)
		if e.Executable {
			entries[i].Type = tree.Program
		}
	}
	head, size, err := tree.List(entries)
	if err != nil {
		return nil, control.Refuse(http.StatusBadRequest, "cannot send the folder %s: %v", file.Name, err)
	}
	file.Size, file.FolderHead = size, int64(len(head))
	return io.MultiReader(bytes.NewReader(head), content), nil
}

// folderParts reads the files' parts end to end, and checks each against its listed size.
type folderParts struct {
	next  func() (io.Reader, error)
	files []control.Entry // the first is being read
	part  io.Reader       // nil between parts
	read  int64
}

func (f *folderParts) Read(p []byte) (n int, err error) {
	for n == 0 && err == nil && len(p) > 0 {
		if len(f.files) == 0 {
			return 0, io.EOF
		}
		n, err = f.readPart(p)
	}
	return n, err
}

func (f *folderParts) readPart(p []byte) (n int, err error) {
	if f.part == nil {
		f.part, err = f.next()
		if err != nil {
			return 0, err
		}
	}
	file := f.files[0]
	n, err = f.part.Read(p)
	ended := errors.Is(err, io.EOF)
	f.read += int64(n)
	if f.read > file.Size || ended && f.read < file.Size {
		return 0, control.Refuse(http.StatusBadRequest,
			"%s is not of the %d bytes listed; submit it again once it is complete", file.Path, file.Size)
	}
	if ended {
		f.files, f.part, f.read, err = f.files[1:], nil, 0, nil
	}
	if names.Hidden(file.Path) {
		n = 0 // the manifest leaves it out
	}
	return n, err
}
