//go:build unix

package ticket

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/coherentcast/cfdp/internal/coding/digest"
	"github.com/coherentcast/cfdp/internal/wire"
)

const content = "abcdefghijklmnopqrstuvwxyz0123456789ABCD"

var cut = Cut{BlockSize: 16, StripeBlocks: 2}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// folder returns a folder to serve, with good, hidden and escaping names in it.
func folder(t *testing.T) string {
	dir := filepath.Join(t.TempDir(), "served")
	for _, name := range []string{"a", "sub/b", "sub.txt", ".secret", ".git/config", "sub/.env", "../outside"} {
		path := filepath.Join(dir, name)
		must(t, os.MkdirAll(filepath.Dir(path), 0o700))
		must(t, os.WriteFile(path, []byte(content), 0o600))
	}
	for link, target := range map[string]string{
		"link": "sub/b", "out": "../outside", "absolute": filepath.Join(dir, "../outside"), "up": "..",
		"unhide": ".secret", "git": ".git", "loop": "loop", "dangling": "nothing",
	} {
		must(t, os.Symlink(target, filepath.Join(dir, link)))
	}
	must(t, unix.Mkfifo(filepath.Join(dir, "pipe"), 0o600))
	return dir
}

func catalogue(t *testing.T, dir, server string) *Catalogue {
	c, err := OpenCatalogue(dir, server)
	must(t, err)
	t.Cleanup(func() { c.Close() })
	return c
}

func openFile(t *testing.T, c *Catalogue, name string) *File {
	f, err := c.Open(name, cut)
	must(t, err)
	t.Cleanup(func() { f.Close() })
	return f
}

func TestHiddenAndOutsideNamesDoNotExist(t *testing.T) {
	dir := folder(t)
	c := catalogue(t, dir, "s")
	for _, name := range []string{
		"", ".", "missing", ".secret", ".git/config", "sub/.env", "../outside", "sub/../a", "a/", "a/b", "a\x00",
		filepath.Join(dir, "a"), "out", "absolute", "up/outside", "unhide", "git/config", "loop", "dangling",
	} {
		if _, err := c.Open(name, cut); !errors.Is(err, ErrNoSuchName) {
			t.Errorf("%q gives %v", name, err)
		}
	}
	var listed []string
	for _, entry := range c.List() {
		listed = append(listed, openFile(t, c, entry.Name).Ticket().Name)
	}
	if !slices.Equal(listed, []string{"a", "link", "sub.txt", "sub/b"}) {
		t.Errorf("listed %q", listed)
	}
	for name, want := range map[string]bool{"new/state.db": true, ".new/state.db": false, "up/state.db": false} {
		if c.WouldOffer(filepath.Join(dir, name)) != want {
			t.Errorf("WouldOffer(%q) is not %v", name, want)
		}
	}
}

func TestPipesAreRefused(t *testing.T) {
	dir := folder(t)
	_, pullErr := catalogue(t, dir, "s").Open("pipe", cut)
	_, pushErr := OpenPush(filepath.Join(dir, "pipe"), "pipe", cut, "o")
	if strings.Count(fmt.Sprint(pullErr, pushErr), "not a file, a folder or a disk") != 2 {
		t.Errorf("a pipe gives %v and %v", pullErr, pushErr)
	}
}

func TestOnlyTheNativeWireSendsFolders(t *testing.T) {
	dir, classic := folder(t), cut
	classic.Wire = wire.CFTP
	_, pullErr := catalogue(t, dir, "s").OpenFolder("sub", classic)
	_, pushErr := OpenPush(filepath.Join(dir, "sub"), "sub", classic, "o")
	if strings.Count(fmt.Sprint(pullErr, pushErr), ErrFolder.Error()) != 2 {
		t.Errorf("got %v and %v", pullErr, pushErr)
	}
}

func TestAFolderCopyNeedsAManifest(t *testing.T) {
	path := filepath.Join(folder(t), "a")
	for _, head := range []int64{-1, 1, 1 << 40} {
		if _, err := OpenFolderCopy(path, "a", head, cut, "o"); err == nil ||
			!strings.Contains(err.Error(), "the folder") {
			t.Errorf("a head of %d gives %v", head, err)
		}
	}
}

func TestATicketNamesOneVersion(t *testing.T) {
	dir := folder(t)
	ticketOf := func(server, name string) wire.Ticket { return *openFile(t, catalogue(t, dir, server), name).Ticket() }
	first := ticketOf("s", "a")
	if again := ticketOf("s", "a"); !reflect.DeepEqual(again, first) {
		t.Errorf("%+v became %+v", first, again)
	}
	others := []wire.Ticket{ticketOf("other", "a"), ticketOf("s", "sub/b")}
	must(t, os.WriteFile(filepath.Join(dir, "a"), []byte("new"), 0o600))
	for _, other := range append(others, ticketOf("s", "a")) {
		if other.Serial == first.Serial {
			t.Errorf("%+v has the first version's serial", other)
		}
	}
}

func TestChangesAreNoticed(t *testing.T) {
	for name, c := range map[string]struct {
		change func(path string) error
		want   error
	}{
		"rewritten": {func(path string) error {
			return os.WriteFile(path, []byte(strings.ToUpper(content)), 0o600)
		}, ErrChanged},
		"truncated": {func(path string) error { return os.Truncate(path, 3) }, ErrChanged},
		"deleted":   {os.Remove, nil},
		"replaced":  {func(path string) error { return os.Rename(filepath.Dir(path)+"/sub/b", path) }, nil},
	} {
		dir := folder(t)
		path := filepath.Join(dir, "a")
		must(t, os.Chtimes(path, time.Time{}, time.Unix(1000, 0))) // the file system's clock is coarse
		f := openFile(t, catalogue(t, dir, "s"), "a")
		must(t, c.change(path))
		if err := f.Read(0, 0, 2, make([]byte, 32)); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestReadingEveryChunkSealsTheTicket(t *testing.T) {
	f := openFile(t, catalogue(t, folder(t), "s"), "a")
	buf := []byte(content[:32])
	must(t, f.Read(1, 0, 1, buf))
	if stripe, unread := f.Unread(); string(buf[:16]) != "6789ABCD\x00\x00\x00\x00\x00\x00\x00\x00" || stripe != 0 ||
		!unread || f.Ticket().Sealed {
		t.Errorf("after the last chunk: %q, %+v", buf, f.Ticket())
	}
	must(t, f.Read(0, 1, 2, buf))
	var hasher digest.Hasher
	var hashes digest.Table
	hashes.Set(0, hasher.Chunk([]byte(content[:32])))
	hashes.Set(1, hasher.Chunk([]byte(content[32:])))
	if got := f.Ticket(); !got.Sealed || got.Root != hashes.Root(got.Layout) {
		t.Errorf("after both: %+v", got)
	}
}

func TestPagesCoverTheListOnce(t *testing.T) {
	var entries, got []wire.Entry
	for i := range 200 {
		entries = append(entries, wire.Entry{Name: fmt.Sprintf("%03d%s", i, strings.Repeat("x", i*37%510))})
	}
	request := wire.ListRequest{Nonce: 5}
	for range entries {
		page, bytes := Page(entries, &request), 0
		for _, entry := range page.Entries {
			bytes += entry.Bytes()
		}
		if bytes == 0 || bytes > wire.MaxListBytes || page.Answers != 5 {
			t.Fatalf("a page of %d bytes answers %d", bytes, page.Answers)
		}
		got = append(got, page.Entries...)
		if !page.More {
			break
		}
		request.After = got[len(got)-1].Name
	}
	if !slices.Equal(got, entries) {
		t.Errorf("the pages hold %d entries, and differ from the list", len(got))
	}
	if page := Page(entries, &wire.ListRequest{After: "198y"}); !slices.Equal(page.Entries, entries[199:]) {
		t.Errorf("after a name that is gone: %v", page)
	}
}

func TestACatalogueFollowsASwappedFolder(t *testing.T) {
	for name, swap := range map[string]func(link, dir, next string) error{
		"relinked": func(link, _, next string) error { return errors.Join(os.Remove(link), os.Symlink(next, link)) },
		"renamed": func(_, dir, next string) error {
			return errors.Join(os.Rename(dir, dir+".old"), os.Rename(next, dir))
		},
	} {
		link, dir, next := filepath.Join(t.TempDir(), "current"), folder(t), t.TempDir()
		must(t, errors.Join(os.Symlink(dir, link), os.WriteFile(filepath.Join(next, "a"), []byte("new"), 0o600)))
		c := catalogue(t, link, "s")
		begun := openFile(t, c, "a")
		must(t, swap(link, dir, next))
		if _, err := c.Open("sub/b", cut); !errors.Is(err, ErrNoSuchName) || len(c.List()) != 1 {
			t.Errorf("%s: an old name gives %v, and the list is %v", name, err, c.List())
		}
		for f, want := range map[*File]string{begun: content[:32], openFile(t, c, "a"): "new"} {
			buf := make([]byte, 32)
			if err := f.Read(0, 0, 1, buf); err != nil || !strings.HasPrefix(string(buf), want) {
				t.Errorf("%s: read %q, %v; want %q", name, buf, err, want)
			}
		}
	}
}

func TestAFolderThatHasGoneIsNotTakenForAnEmptyOne(t *testing.T) {
	dir := folder(t)
	c := catalogue(t, dir, "s")
	must(t, os.RemoveAll(dir))
	if _, err := c.Open("a", cut); err == nil || !strings.Contains(err.Error(), "the served folder cannot be read") {
		t.Errorf("got %v", err)
	}
}

func TestAWithheldFileIsNotSentByAnyWay(t *testing.T) {
	dir, withheld := folder(t), errors.New("withheld")
	c := catalogue(t, dir, "s")
	c.Filter = func(path string, _ os.FileInfo) error {
		if strings.HasSuffix(path, "/served/sub/b") {
			return withheld
		}
		return nil
	}
	for _, name := range []string{"sub/b", "link"} {
		_, pullErr := c.Open(name, cut)
		_, pushErr := c.Filter.OpenPush(filepath.Join(dir, name), "b", cut, "o")
		listed := slices.ContainsFunc(c.List(), func(e wire.Entry) bool { return e.Name == name })
		if !errors.Is(pullErr, withheld) || !errors.Is(pushErr, withheld) || listed {
			t.Errorf("%s gives %v and %v, and listed is %v", name, pullErr, pushErr, listed)
		}
	}
	pulled, pullErr := c.OpenFolder("sub", cut)
	pushed, pushErr := c.Filter.OpenPush(filepath.Join(dir, "sub"), "sub", cut, "o")
	must(t, errors.Join(pullErr, pushErr))
	for _, f := range []*File{pulled, pushed} {
		f.Close()
		if !strings.Contains(f.LeftOut(), "b (withheld)") || f.Ticket().Layout.Size != f.Ticket().Head {
			t.Errorf("%+v leaves out %s", f.Ticket(), f.LeftOut())
		}
	}
}

func TestAFoldersFileSwappedForOneOfItsSizeAndTimeIsNoticed(t *testing.T) {
	dir := folder(t)
	c := catalogue(t, dir, "s")
	open := func() *File {
		must(t, os.Chtimes(filepath.Join(dir, "sub"), time.Time{}, time.Unix(1000, 0)))
		f, err := c.OpenFolder("sub", cut)
		must(t, err)
		t.Cleanup(func() { f.Close() })
		return f
	}
	for _, name := range []string{"a", "sub/b"} {
		must(t, os.Chtimes(filepath.Join(dir, name), time.Time{}, time.Unix(1000, 0)))
	}
	first := open()
	before, _ := first.Compare(open())
	must(t, os.Rename(filepath.Join(dir, "a"), filepath.Join(dir, "sub/b")))
	if after, _ := first.Compare(open()); before || !after {
		t.Errorf("touched is %v before, and %v after", before, after)
	}
}
