package sink

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/coherentcast/cfdp/internal/disk/tree"
	"github.com/coherentcast/cfdp/internal/wire"
)

func (d testFolder) requireStamps() {
	d.t.Helper()
	if err := unix.Setxattr(d.Name(), "user.probe", []byte("1"), 0); err != nil {
		d.t.Skip("the temporary folder holds no extended attributes: ", err)
	}
}

func TestAnUpdateKeepsTheModeAndIsPrivateMeanwhile(t *testing.T) {
	d := newTestFolder(t)
	d.must(errors.Join(d.WriteFile("a", []byte("old"), 0o600), d.Chmod("a", 0o700)))
	f, _ := d.begin(Replace, sample)
	if mode := d.stat(samplePart).Mode(); mode != 0o600 {
		t.Errorf("the partial file has mode %v", mode)
	}
	d.must(d.Chmod("a", 0o770|fs.ModeSetuid)) // the mode at the end is the one that counts
	d.must(f.Commit(int64(len(sample))))
	if mode := d.stat("a").Mode(); mode != 0o770 {
		t.Errorf("it has mode %v", mode)
	}
}

func TestAnUpdateKeepsTheOwner(t *testing.T) {
	d := newTestFolder(t)
	d.must(d.WriteFile("a", []byte("old"), 0o600))
	if err := d.Chown("a", 1234, 5678); err != nil {
		t.Skip("this user cannot give a file away: ", err)
	}
	d.deliver(Replace, sample)
	if st := d.stat("a").Sys().(*syscall.Stat_t); st.Uid != 1234 || st.Gid != 5678 {
		t.Errorf("it belongs to %d:%d", st.Uid, st.Gid)
	}
}

func TestAReplacedFileIsNamedOnlyIfItHadLocalChanges(t *testing.T) {
	d, other := newTestFolder(t), strings.ToUpper(sample)
	d.requireStamps()
	write := func(text string) func() error { return func() error { return d.WriteFile("a", []byte(text), 0o600) } }
	for i, step := range []struct {
		change func() error
		text   string
		named  bool
	}{
		{write("the user's own"), sample, true},
		{func() error { return d.Chmod("a", 0o700) }, other, false},
		{write("edited"), sample, true},
		{write(other), other, false}, // kept, and from now on as if delivered
		{func() error { return nil }, sample, false},
		{func() error { return errors.Join(d.Rename("a", "linked"), d.Symlink("linked", "a")) }, other, true},
	} {
		d.must(step.change())
		if got := d.deliver(Replace, step.text); slices.Equal(got.Replaced, []string{got.Path}) != step.named {
			t.Errorf("step %d: got %+v", i, got)
		}
		d.reads("a", step.text)
	}
	d.reads("linked", sample)
}

func TestAFolderThatWasSwappedMeanwhileFailsTheCommit(t *testing.T) {
	d := newTestFolder(t)
	f, _ := d.begin(Replace, sample)
	d.must(errors.Join(os.Rename(d.Name(), d.Name()+".old"), os.Mkdir(d.Name(), 0o700)))
	if err := f.Commit(int64(len(sample))); !errors.Is(err, errMoved) {
		t.Errorf("got %v", err)
	}
}

// deliverFolder commits the source under the name "a".
func (d testFolder) deliverFolder(onExists OnExists, source testFolder) Delivery {
	d.t.Helper()
	root, err := source.OpenRoot(".")
	d.must(err)
	folder, err := tree.Scan(root, nil)
	d.must(err)
	defer folder.Close()
	ticket, content := sampleTicket, make([]byte, folder.Size)
	ticket.Kind, ticket.Head, ticket.Layout.Size = wire.Folder, int64(len(folder.Head)), folder.Size
	place := AsTree(NewFile(d.Name(), "a", &ticket, onExists))
	_, readErr := folder.ReadAt(content, 0)
	_, err = place.Open()
	d.must(errors.Join(readErr, err))
	_, err = place.WriteAt(content, 0)
	d.must(errors.Join(err, place.Commit(folder.Size)))
	return place.Delivery()
}

func TestAFolderIsCopiedOnlyWhenItHasChanged(t *testing.T) {
	d, source := newTestFolder(t), newTestFolder(t)
	for _, step := range []struct {
		text, want string
		upToDate   bool
	}{{"one", "a", false}, {"one", "a", true}, {"two", "a (1)", false}, {"two", "a (1)", true}, {"one", "a", true}} {
		d.must(source.WriteFile("file", []byte(step.text), 0o600))
		if got := d.deliverFolder(Rename, source); got.Name != step.want || got.UpToDate != step.upToDate {
			t.Errorf("%+v: got %+v", step, got)
		}
		d.reads(step.want+"/file", step.text)
	}
	d.holdsOnly("a", "a (1)")
}

func TestAFoldersDeliveryNamesWhatWasEditedAndCountsWhatWasLeftOut(t *testing.T) {
	d, source := newTestFolder(t), newTestFolder(t)
	d.requireStamps()
	var got Delivery
	for _, text := range []string{"one", "two"} {
		for _, name := range []string{"edited", "untouched", ".hidden"} {
			d.must(source.WriteFile(name, []byte(text), 0o600))
		}
		got = d.deliverFolder(Replace, source)
		d.must(d.WriteFile("a/edited", []byte("mine"), 0o600))
	}
	if !slices.Equal(got.Replaced, []string{filepath.Join(d.Name(), "a/edited")}) || got.LeftOut != 1 || got.UpToDate {
		t.Errorf("got %+v", got)
	}
}
