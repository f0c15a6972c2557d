package client

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/disk/sink"
	"github.com/coherentcast/cfdp/internal/wire"
)

func enterFolderOfLinks(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, errors.Join(os.MkdirAll("releases/5", 0o700), os.WriteFile("file", nil, 0o600), unix.Mkfifo("pipe", 0o600)))
	for link, to := range map[string]string{
		"link": "file", "chain": "link", "dangling": "releases/new", "current": "releases/5",
		"releases/5/up": "../shared", "loop": "loop", "unplugged": "/dev/no-such-disk",
	} {
		must(t, os.Symlink(to, link))
	}
}

func TestAPathLeadsWhereTheSystemWouldWrite(t *testing.T) {
	enterFolderOfLinks(t)
	for path, want := range map[string]string{
		"": "own", "new": "new", "new/": "new/own", "file": "file", "chain": "file", "dangling": "releases/new",
		"current": "releases/5/own", "current/up": "releases/shared", "current/../new": "releases/new",
		"current/..": "releases/own",
	} {
		to, err := locate(path)
		must(t, err)
		// Joined as for the report, and for --exec.
		got := filepath.Join(to.dir, to.nameFor(new(wire.Ticket), "own", sink.Replace))
		if names.Resolve(got) != names.Resolve(want) || isLink(got) || to.stream {
			t.Errorf("%q leads to %s, want %s", path, got, want)
		}
	}
}

func TestAMissingDiskOrALoopOfLinksIsRefused(t *testing.T) {
	enterFolderOfLinks(t)
	for path, want := range map[string]string{
		"/dev/no-such-disk": "not a disk", "/dev/disk/by-id/none": "not a disk", "/dev/": "not a disk",
		"unplugged": "not a disk", "loop": "cannot follow the link",
	} {
		if to, err := locate(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %+v, %v", path, to, err)
		}
	}
	if _, err := locate("/dev/shm/new"); err != nil {
		t.Error(err)
	}
}

func TestPipesAndDescriptorsAreStreams(t *testing.T) {
	enterFolderOfLinks(t)
	for path, want := range map[string]target{
		"pipe":        {stream: true, streamPath: "pipe"},
		os.DevNull:    {stream: true, streamPath: os.DevNull},
		"/dev/stdout": {stream: true, descriptor: 1},
	} {
		if got, err := locate(path); got != want || err != nil {
			t.Errorf("%s: got %+v, %v", path, got, err)
		}
	}
}

func TestADescriptorIsWrittenAtItsOffsetAndLeftOpen(t *testing.T) {
	file, err := os.Create(filepath.Join(t.TempDir(), "log"))
	must(t, err)
	defer file.Close()
	to, err := locate(fmt.Sprint("/dev/fd/", file.Fd()))
	must(t, err)
	fmt.Fprint(file, "before ")
	stream, err := to.openStream()
	must(t, err)
	fmt.Fprint(stream, "content")
	must(t, stream.Close())
	fmt.Fprint(file, " after")
	if got, _ := os.ReadFile(file.Name()); string(got) != "before content after" {
		t.Errorf("got %q", got)
	}
}

func TestAFolderIsThePathUnlessThatIsAPlaceToPutIt(t *testing.T) {
	enterFolderOfLinks(t)
	for _, c := range []struct {
		path, own string
		onExists  sink.OnExists
		want      string
	}{
		{"releases", "6", sink.Replace, "."}, {"releases/", "6", sink.Replace, "6"}, {".", "6", sink.Replace, "6"},
		{"releases", "5", sink.Replace, "5"}, {"releases", "6", sink.Rename, "6"}, {"new", "6", sink.Replace, "new"},
	} {
		to, err := locate(c.path)
		if got := to.nameFor(&wire.Ticket{Kind: wire.Folder}, c.own, c.onExists); got != c.want || err != nil {
			t.Errorf("%+v: got %q, %v", c, got, err)
		}
	}
}
