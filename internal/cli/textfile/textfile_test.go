package textfile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestRead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "list")
	for content, good := range map[string]bool{
		"é\nb": true, "\ufeffé\r\nb": true, "é\rb": true,
		"\xff\xfe\xe9\x00\r\x00\n\x00b\x00": true, "\xfe\xff\x00\xe9\x00\n\x00b": true, "\xe9\x00\n\x00b\x00": true,
		"\xe9\nb": false, "\xff\xfeb": false, "over the limit": false,
	} {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := Read(path, 10); good && got != "é\nb" || !good && err == nil {
			t.Errorf("%q: got %q, %v", content, got, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\r\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if text, _ := decode(data); !utf8.ValidString(text) || strings.ContainsAny(text, "\r\x00\ufeff") {
			t.Errorf("got %q", text)
		}
	})
}

func TestAnExportMayBeInAWindowsCodePage(t *testing.T) {
	path := filepath.Join(t.TempDir(), "list")
	for content, want := range map[string]string{
		"Ren\xe9,pc1\r\n": "René,pc1\n", "René": "René", "\x81,pc1": "?,pc1", "PK\x03\x04\xff\x00": "",
	} {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := ReadExport(path, 100); got != want || (err != nil) != (want == "") {
			t.Errorf("%q: got %q, %v", content, got, err)
		}
	}
}
