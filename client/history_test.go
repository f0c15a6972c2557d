package client

import (
	"os"
	"path/filepath"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/coherentcast/cfdp/internal/wire"
)

// Whatever a crash has left in the file, what is added after it is remembered.
func FuzzHistory(f *testing.F) {
	f.Add([]byte(`{"version":1,"name":"a","issued":"2026-01-02T03:04:05Z"}`+"\n"), "a")
	f.Add([]byte(`{"version":1,"name":"a","iss`), "a\n\"b")
	f.Add([]byte(`{"version":2}`), "a")
	path, issued := filepath.Join(f.TempDir(), "history"), time.Unix(1_800_000_000, 1000)
	f.Fuzz(func(t *testing.T, text []byte, name string) {
		if err := os.WriteFile(path, text, 0o600); err != nil {
			t.Fatal(err)
		}
		h, err := openHistory(path, "")
		if err != nil || !utf8.ValidString(name) {
			return
		}
		if err := h.add(&wire.Ticket{Name: name, Issued: issued}); err != nil {
			t.Fatal(err)
		}
		h, err = openHistory(path, "")
		if err != nil {
			t.Fatal(err)
		}
		if h.check(&wire.Ticket{Name: name, Issued: issued.Add(-time.Microsecond)}) == nil {
			t.Error("an older push is taken")
		}
	})
}
