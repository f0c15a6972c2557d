package disk

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// ReplaceFile gives a small private file new content. After a crash it has the old or the new, whole.
func ReplaceFile(path string, content []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	draft := fmt.Sprint(path, ".", os.Getpid())
	file, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	defer os.Remove(draft) //nolint:errcheck // it is gone if all went well
	_, err = file.Write(content)
	if err := errors.Join(err, SyncIfSupported(file), file.Close()); err != nil {
		return err
	}
	return os.Rename(draft, path)
}
