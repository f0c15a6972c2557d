package secrets

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/wire/keys"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func put(t *testing.T, path, text string, mode fs.FileMode) string {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(t, os.WriteFile(path, []byte(text), mode))
	must(t, os.Chmod(path, mode))
	return path
}

func check(t *testing.T, g *Guard, path string) error {
	t.Helper()
	info, err := os.Stat(path)
	must(t, err)
	return g.Check(names.Resolve(path), info)
}

func checkText(g *Guard, name string, text []byte) error {
	return g.CheckPart(name, io.NewSectionReader(bytes.NewReader(text), 0, int64(len(text))))
}

func TestStateAndPrivateFilesAreWithheldUnderAnyName(t *testing.T) {
	dir := t.TempDir()
	at := func(name string) string { return filepath.Join(dir, name) }
	g := New(Config{
		State: put(t, at("state.db"), "rows", 0o600), Private: []string{"", put(t, at("token"), "sesame", 0o600)},
	})
	must(t, os.Link(at("state.db"), at("linked")))
	must(t, check(t, g, dir)) // so that the rest appear after the guard has looked
	for path, want := range map[string]error{
		at("state.db"): errPrivate, at("linked"): errPrivate, at("token"): errPrivate,
		put(t, at("state.db-wal"), "", 0o600):            errPrivate,
		put(t, at("state.db.spool/job/a"), "job", 0o600): errPrivate,
		put(t, at("copy"), "sesame", 0o644):              errPrivate,
		put(t, at("alike"), "sesamE", 0o644):             nil,
		put(t, at("state.db.txt"), "notes", 0o644):       nil,
		put(t, at("tokens/empty"), "", 0o644):            nil,
	} {
		if err := check(t, g, path); !errors.Is(err, want) || want != nil && !errors.Is(err, ErrWithheld) {
			t.Errorf("%s: got %v, want %v", filepath.Base(path), err, want)
		}
	}
}

func TestTheSpoolsOwnCopiesAreJudgedByContent(t *testing.T) {
	state := filepath.Join(names.Resolve(t.TempDir()), "state.db")
	for text, want := range map[string]error{"a handout": nil, keys.NewShared(): errKey} {
		path := put(t, filepath.Join(state+".spool", "a"), text, 0o600)
		info, err := os.Stat(path)
		must(t, err)
		if err := New(Config{State: state}).CheckCopy(path, info); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestOtherKeysGoOnlyEncryptedAndItsOwnNever(t *testing.T) {
	shared, next := keys.NewShared(), keys.NewShared()
	signing, public := keys.NewPair()
	inTheClear, encrypted := New(Config{Signing: signing}), New(Config{Shared: shared, Signing: signing})
	for text, want := range map[string][2]error{
		shared: {errKey, errKey}, signing: {errKey, errKey}, next: {errKey, nil},
		next + "\n" + shared: {errKey, errKey}, public: {},
	} {
		for i, g := range []*Guard{inTheClear, encrypted} {
			if err := checkText(g, "a", []byte(text)); !errors.Is(err, want[i]) {
				t.Errorf("guard %d, %.20q: got %v, want %v", i, text, err, want[i])
			}
		}
	}
}

func TestAKeyIsKnownHoweverItWasSaved(t *testing.T) {
	key, dir := keys.NewShared(), t.TempDir()
	long := strings.Repeat("# a remark\n", 100) + key
	for name, c := range map[string]struct {
		text string
		mode fs.FileMode
	}{
		"notepad":  {"\ufeff" + key + "\r\n", 0o644},
		"utf-16":   {"\xff\xfe" + strings.Join(strings.Split(key, ""), "\x00") + "\x00", 0o644},
		"latin-1":  {"# cl\xe9\n" + key, 0o644},
		"quoted":   {"KEY='" + key + "'\n", 0o644},
		"long.key": {long, 0o644},
		"long":     {long, 0o600},
	} {
		if c.mode == 0o600 && os.PathSeparator != '/' {
			continue // Windows has no such mode
		}
		if err := check(t, New(Config{}), put(t, filepath.Join(dir, name), c.text, c.mode)); !errors.Is(err, errKey) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func FuzzCheckPart(f *testing.F) {
	key := keys.NewShared()
	g := New(Config{Shared: key})
	f.Add([]byte("# ours\r\n"), []byte("\r\n"))
	f.Add([]byte("\xff\xfe"), []byte("\x00"))
	f.Fuzz(func(t *testing.T, before, after []byte) {
		if err := checkText(g, "a.key", bytes.Join([][]byte{before, after}, nil)); err != nil {
			t.Fatalf("without the key: %v", err)
		}
		text := bytes.Join([][]byte{before, after}, []byte(key))
		if len(text) <= maxKeyFile && checkText(g, "a.key", text) == nil {
			t.Fatal("the key would be sent")
		}
	})
}
