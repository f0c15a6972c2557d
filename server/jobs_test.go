package server

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/coherentcast/cfdp/ticket"
)

func TestQueueOpensNothingOutsideTheServedFolder(t *testing.T) {
	home := t.TempDir()
	dir := filepath.Join(home, "served")
	err := errors.Join(os.Mkdir(dir, 0o700), os.Symlink("../outside", filepath.Join(dir, "link")))
	for _, name := range []string{"outside", "served/.hidden", "served/open"} {
		err = errors.Join(err, os.WriteFile(filepath.Join(home, name), []byte("x"), 0o600))
	}
	catalogue, openErr := ticket.OpenCatalogue(dir, "")
	if err := errors.Join(err, openErr); err != nil {
		t.Fatal(err)
	}
	defer catalogue.Close()
	jobs := jobSender{&Server{lister: newLister(catalogue, nil)}}
	for _, name := range []string{"open", "../outside", filepath.Join(home, "outside"), "link", ".hidden"} {
		file, err := jobs.openServed(name, "a", ticket.Cut{BlockSize: 512, StripeBlocks: 128}, "")
		if (err == nil) != (name == "open") {
			t.Errorf("%s: %v", name, err)
		}
		if err == nil {
			file.Close()
		}
	}
}
