package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/disk/secrets"
	"github.com/coherentcast/cfdp/internal/disk/steady"
	"github.com/coherentcast/cfdp/internal/disk/tree"
)

// uploader opens what is submitted.
type uploader struct {
	out       *cli.Output
	guard     *secrets.Guard
	servedDir string
}

// open describes a file or a folder for the queue. There is no upload for one that is under the served folder.
func (u uploader) open(path, name string) (file control.File, upload io.ReadCloser, err error) {
	info, err := os.Stat(path)
	if err != nil {
		return file, nil, fmt.Errorf("%w; check its name and permissions", errors.Unwrap(err))
	}
	path, _ = names.Absolute(path) // so that "." has a name
	file = control.File{Name: cmp.Or(name, filepath.Base(path)), Served: servedName(path, u.servedDir), Modified: info.ModTime()}
	// The server looks into a single file, since it alone knows which keys are its own.
	switch err := cmp.Or(names.Check(file.Name), u.guard.CheckPlace(names.Resolve(path), info)); {
	case err != nil:
		return file, nil, err
	case info.IsDir():
		return u.openFolder(path, file)
	case !info.Mode().IsRegular():
		return file, nil, errors.New("it is not a regular file or a folder; 'cfdpsrv send' takes disks and pipes")
	}
	file.Size, file.Executable = info.Size(), info.Mode()&0o100 != 0
	if file.Served != "" {
		return file, nil, nil
	}
	opened, err := os.Open(path)
	if err != nil {
		return file, nil, fmt.Errorf("%w; check its permissions", errors.Unwrap(err))
	}
	content, err := steady.Watch(opened)
	if err != nil {
		return file, nil, err
	}
	return file, oneVersion(content, content.Size), nil
}

// oneVersion reads content to its end, or fails if that changes meanwhile.
func oneVersion(content steady.Content, size int64) io.ReadCloser {
	return struct {
		io.Reader
		io.Closer
	}{io.NewSectionReader(steady.Confirming(content, size), 0, size), content}
}

// openFolder lists even a served folder, since the server's report of what is left out goes only to its log.
func (u uploader) openFolder(path string, file control.File) (control.File, io.ReadCloser, error) {
	root, err := os.OpenRoot(path)
	if err != nil {
		return file, nil, fmt.Errorf("%w; check its permissions", errors.Unwrap(err))
	}
	source, err := tree.Scan(root, u.guard.Check)
	if err != nil {
		return file, nil, err
	}
	if list := source.LeftOutList(); list != "" {
		u.out.Printf("left out of the folder %s: %s", display.Printable(file.Name), display.Printable(list))
	}
	if file.Served != "" {
		return file, nil, source.Close()
	}
	file.Size, file.FolderHead = source.Size, int64(len(source.Head))
	return file, oneVersion(source, source.Size), nil
}

// servedName is the name under which the server offers a path, or is empty.
func servedName(path, servedDir string) string {
	served := func(path string) string {
		name, err := filepath.Rel(servedDir, path)
		name = filepath.ToSlash(name)
		if err != nil || names.Hidden(name) || names.Check(name) != nil {
			return ""
		}
		return name
	}
	target := served(names.Resolve(path))
	if target == "" {
		return ""
	}
	// A link keeps its own name, so that a carousel follows it when it is pointed elsewhere.
	return cmp.Or(served(filepath.Join(names.Resolve(filepath.Dir(path)), filepath.Base(path))), target)
}
