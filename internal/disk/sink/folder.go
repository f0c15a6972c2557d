package sink

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/receiver"
)

var (
	errBadName = errors.New("this disk cannot hold that name")
	errKept    = errors.New("the download is kept")
	errMoved   = errors.New("its folder was moved, replaced or unmounted while it was arriving")
)

// cannotWrite explains a failure for the user, who knows the destination and not the hidden file.
func cannotWrite(path string, err error) error {
	err = disk.Cause(err)
	if disk.IsFull(err) {
		err = fmt.Errorf("%w (%w)", receiver.ErrNoRoom, err)
	}
	advice := "choose another destination"
	switch {
	case errors.Is(err, receiver.ErrNoRoom):
		advice = "free some space or " + advice
	case errors.Is(err, errMoved), errors.Is(err, errLoanChanged):
		advice = "have it sent again"
	case errors.Is(err, errBadName), errors.Is(err, names.ErrShortName):
		advice = "have it sent under another name, or " + advice
	case errors.Is(err, errKept):
		advice = "close what uses the old one or make it writable, and have it sent again"
	}
	return fmt.Errorf("cannot write %s: %w; %s", path, err, advice)
}

// PrepareFolder makes a folder to receive into, if need be, and makes sure that it can be written.
func PrepareFolder(dir string) error {
	root, err := openFolder(dir)
	if err != nil {
		return cannotWrite(dir, err)
	}
	defer root.Close()
	probe := "." + rand.Text()[:randomLetters] + partSuffix
	if err := cmp.Or(root.WriteFile(probe, nil, 0o600), root.Remove(probe)); err != nil {
		return cannotWrite(dir, err)
	}
	expire(root, ".")
	return nil
}

// openFolder is called for each transfer, so that the path means what is there now.
func openFolder(dir string) (*os.Root, error) {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, err
	}
	return os.OpenRoot(dir)
}

func checkNotShortName(root *os.Root, name string) error {
	return (&names.ShortNames{FS: root.FS()}).Check(filepath.ToSlash(name))
}

// LocalName turns a name that a sender chose into a path under the receiving folder.
// Hidden names are refused: a stranger must not be able to plant a start-up script or a key.
func LocalName(name string) (string, error) {
	if err := names.Check(name); err != nil {
		return "", err
	}
	if names.Hidden(name) {
		return "", fmt.Errorf("the name %q is hidden; have it sent under another", name)
	}
	local, err := filepath.Localize(name)
	if err != nil {
		return "", fmt.Errorf("this system cannot hold the name %q; have it sent under another", name)
	}
	return local, nil
}
