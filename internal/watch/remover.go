package watch

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync"

	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/disk/steady"
)

const (
	// asideFolder has a sent file for a moment, beside where it was.
	asideFolder = ".cfdp-sent"
	maxCopies   = 100_000
)

// remover deletes or moves files that have been sent, and never one that has changed. To look and then remove would
// leave a moment for a writer, so the file is first set aside, where none can open or replace it.
type remover struct {
	dir, moveTo string
	mu          sync.Mutex
}

// remove fails with steady.ErrChanged if the file is no longer that version.
func (r *remover) remove(name string, sent disk.Version) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if now, err := versionAt(r.dir, name); err != nil || !sent.SameContent(now) {
		return steady.ErrChanged
	}
	root, err := os.OpenRoot(r.dir)
	if err != nil {
		return err
	}
	defer root.Close()
	folder := path.Join(path.Dir(name), asideFolder)
	aside := path.Join(folder, path.Base(name))
	if err := putBackAll(root, path.Dir(name)); err != nil {
		return err
	}
	if err := root.Mkdir(folder, 0o700); err != nil {
		return err
	}
	err = root.Rename(name, aside)
	if err == nil {
		err = r.removeAside(root, name, aside, sent)
	}
	return cmp.Or(putBackAll(root, path.Dir(name)), err)
}

func (r *remover) removeAside(root *os.Root, name, aside string, sent disk.Version) error {
	file, err := openRegularIn(root, aside)
	if err != nil {
		return err
	}
	defer file.Close()
	writing, _ := steady.OpenForWriting(file)
	// Not every file system keeps a file's number through a rename.
	if now, err := versionOf(file); err != nil || writing || now.Size != sent.Size || now.Modified != sent.Modified {
		return steady.ErrChanged
	}
	if r.moveTo == "" {
		return root.Remove(aside)
	}
	folder, err := r.makeFolderFor(name)
	if err != nil {
		return err
	}
	target := filepath.Join(folder, path.Base(name))
	err = underFreeName(target, func(to string) error { return renameIfFree(filepath.Join(r.dir, aside), to) })
	if !disk.IsOtherMount(err) {
		return err
	}
	if err := copyTo(file, target); err != nil {
		return err
	}
	return root.Remove(aside)
}

// makeFolderFor returns where a file goes. A folder gets a number where an earlier file has its name.
func (r *remover) makeFolderFor(name string) (folder string, err error) {
	folder, err = r.moveTo, os.MkdirAll(r.moveTo, 0o777)
	for parts := strings.Split(name, "/"); len(parts) > 1 && err == nil; parts = parts[1:] {
		err = underFreeName(filepath.Join(folder, parts[0]), func(to string) error {
			folder = to
			if info, err := os.Stat(to); err == nil && info.IsDir() {
				return nil
			}
			return os.Mkdir(to, 0o777)
		})
	}
	return folder, err
}

// putBackAll is for what a crash has left aside.
func (r *remover) putBackAll(folder string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	root, err := os.OpenRoot(r.dir)
	if err != nil {
		return err
	}
	defer root.Close()
	return putBackAll(root, folder)
}

func putBackAll(root *os.Root, folder string) error {
	aside := path.Join(folder, asideFolder)
	entries, err := fs.ReadDir(root.FS(), aside)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for i := 0; i < len(entries) && err == nil; i++ {
		err = underFreeName(path.Join(folder, entries[i].Name()), func(to string) error {
			return disk.RenameIfFree(root, path.Join(aside, entries[i].Name()), to)
		})
	}
	return cmp.Or(err, root.Remove(aside))
}

// underFreeName has put called with a name, and then with numbered forms of it for as long as it finds them taken.
func underFreeName(name string, put func(string) error) error {
	extension := filepath.Ext(name)
	err := put(name)
	for n := 1; errors.Is(err, fs.ErrExist) && n < maxCopies; n++ {
		err = put(fmt.Sprintf("%s (%d)%s", strings.TrimSuffix(name, extension), n, extension))
	}
	return err
}

func renameIfFree(from, to string) error {
	if _, err := os.Lstat(to); err == nil {
		return fs.ErrExist
	}
	return os.Rename(from, to)
}

// copyTo returns once the copy is durable under its name.
func copyTo(file *os.File, target string) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	root, err := os.OpenRoot(filepath.Dir(target))
	if err != nil {
		return err
	}
	defer root.Close()
	const name = ".cfdp-moving" // one name, so that a crash leaves no more than one
	_ = root.Remove(name)
	draft, err := root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, info.Mode().Perm())
	if err != nil {
		return err
	}
	defer root.Remove(name) //nolint:errcheck // it is gone if all went well
	_, err = io.Copy(draft, file)
	_ = root.Chtimes(name, info.ModTime(), info.ModTime()) // not every disk keeps it
	if err := errors.Join(err, disk.SyncIfSupported(draft), draft.Close()); err != nil {
		return err
	}
	err = underFreeName(filepath.Base(target), func(to string) error { return disk.RenameIfFree(root, name, to) })
	return cmp.Or(err, disk.SyncDir(root, "."))
}
