package keys

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// File is a key's file.
type File struct {
	Kind Kind
	Path string
	Key  string
}

// Generate makes a signing key, its public key and a shared key in a folder. It writes all three files or none, so
// that the halves of a pair always match, and it replaces none.
func Generate(dir string) ([]File, error) {
	signing, public := NewPair()
	files := []File{
		{Signing, filepath.Join(dir, "signing.key"), signing},
		{Public, filepath.Join(dir, "signing.pub"), public},
		{Shared, filepath.Join(dir, "shared.key"), NewShared()},
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, fmt.Errorf("%w; name another folder", err)
	}
	if err := createAll(files); err != nil {
		return nil, err
	}
	return files, nil
}

func createAll(files []File) error {
	for i, f := range files {
		err := f.create()
		if err == nil {
			continue
		}
		for _, made := range files[:i] {
			_ = os.Remove(made.Path) // the first error says more
		}
		if errors.Is(err, fs.ErrExist) {
			return fmt.Errorf("%s exists, and keys are never replaced; move it away, or name another folder", f.Path)
		}
		return fmt.Errorf("%w; name another folder", err)
	}
	return nil
}

func (f File) create() error {
	mode := fs.FileMode(0o600)
	if f.Kind == Public {
		mode = 0o644
	}
	file, err := os.OpenFile(f.Path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(file, f.Key)
	err = errors.Join(err, file.Sync(), file.Close())
	if err != nil {
		_ = os.Remove(f.Path)
	}
	return err
}
