package sink

import (
	"errors"
	"io/fs"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/wire"
)

// deliver commits a text of the sample's length under the name "a".
func (d testFolder) deliver(onExists OnExists, text string) Delivery {
	d.t.Helper()
	f, _ := d.begin(onExists, text)
	d.must(f.Commit(int64(len(text))))
	return f.Delivery()
}

func (d testFolder) stat(name string) fs.FileInfo {
	d.t.Helper()
	info, err := d.Lstat(name)
	d.must(err)
	return info
}

func TestACopysNumberStandsBeforeItsExtension(t *testing.T) {
	root, long := newTestFolder(t).Root, strings.Repeat
	numbered := func(name string, ticket *wire.Ticket) string {
		f := NewFile("", name, ticket, Rename)
		f.root = root
		return f.numbered(2)
	}
	for name, want := range map[string]string{
		"a": "a (2)", "a.b.txt": "a.b (2).txt", "a.tar.gz": "a (2).tar.gz", "v1.0/a": "v1.0/a (2)",
		long("a", 251) + ".txt": long("a", 247) + " (2).txt", "a." + long("b", 253): "a." + long("b", 249) + " (2)",
	} {
		if got := numbered(name, &sampleTicket); got != want {
			t.Errorf("%s becomes %s, want %s", name, got, want)
		}
	}
	if got := numbered("v1.0", &wire.Ticket{Kind: wire.Folder}); got != "v1.0 (2)" {
		t.Errorf("a folder becomes %s", got)
	}
}

func TestContentThatIsHereMakesNoFurtherCopy(t *testing.T) {
	other := strings.ToUpper(sample)
	for _, c := range []struct {
		here     map[string]string
		want     string
		upToDate bool
	}{
		{map[string]string{"a": sample}, "a", true},
		{map[string]string{"a": other}, "a (1)", false},
		{map[string]string{"a": sample + "more"}, "a (1)", false},
		{map[string]string{"a": other, "a (1)": sample, "a (2)": other}, "a (1)", true},
		{map[string]string{"a": other, "a (16)": sample}, "a (16)", true},
		{map[string]string{"a (1)": sample}, "a", false},
	} {
		d, names := newTestFolder(t), []string{c.want}
		for name, text := range c.here {
			d.must(d.WriteFile(name, []byte(text), 0o600))
			if name != c.want {
				names = append(names, name)
			}
		}
		want := Delivery{Path: filepath.Join(d.Name(), c.want), Name: c.want, UpToDate: c.upToDate}
		if got := d.deliver(Rename, sample); !reflect.DeepEqual(got, want) {
			t.Errorf("beside %v: got %+v", c.here, got)
		}
		d.reads(c.want, sample)
		d.holdsOnly(names...)
	}
}

// Chunks that are sent for another machine may come before the comparison reaches them.
func TestContentThatWasPartlyComparedAndPartlyReceivedMakesNoCopy(t *testing.T) {
	for here, want := range map[string]string{sample: "a", sample[:39] + "x": "a (1)", "x" + sample[1:]: "a (1)"} {
		d := newTestFolder(t)
		d.must(d.WriteFile("a", []byte(here), 0o600))
		f, _ := d.begin(Rename, "")
		f.ReadBasis(make([]byte, 32), 0)
		_, copyErr := f.WriteAt([]byte(sample[:32]), 0)
		_, err := f.WriteAt([]byte(sample[32:]), 32)
		d.must(errors.Join(copyErr, err, f.Commit(int64(len(sample)))))
		if f.Delivery().Name != want {
			t.Errorf("beside %q: got %+v", here, f.Delivery())
		}
	}
}

func TestTheBasisIsTheCopyThatLooksAlikeOrElseTheLatest(t *testing.T) {
	d := newTestFolder(t)
	for name, text := range map[string]string{"a": "first", "a (1)": sample, "a (2)": "latest", "a (3)": ""} {
		d.must(d.WriteFile(name, []byte(text), 0o600))
	}
	d.must(d.Mkdir("a (4)", 0o700))
	for _, want := range []string{"latest", sample} {
		f, opened := d.begin(Rename, "")
		got := make([]byte, len(want))
		if !f.ReadBasis(got, 0) || string(got) != want || opened.MaybeIdentical != (want == sample) {
			t.Errorf("found %q and %+v, want %q", got, opened, want)
		}
		f.Abandon(nil)
		d.must(d.Chtimes("a (1)", sampleTicket.Modified, sampleTicket.Modified))
	}
}
