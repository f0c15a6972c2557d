package e2e

// Helpers that make and check the hosts' files. Names are relative to a host's home.

import (
	"bytes"
	"crypto/sha256"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

const (
	kibibyte = 1 << 10
	mebibyte = 1 << 20
)

func at(host *lab.Host, name string) string { return filepath.Join(host.Home, name) }

// writeFile fills a file with noise that depends on its name, and returns it.
func writeFile(t *testing.T, host *lab.Host, name string, size int) []byte {
	t.Helper()
	content := make([]byte, size)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(host.Name + name))).Read(content) // it cannot fail
	must(t, os.MkdirAll(filepath.Dir(at(host, name)), 0o755))
	must(t, os.WriteFile(at(host, name), content, 0o644))
	return content
}

func wantFile(t *testing.T, host *lab.Host, name string, want []byte) {
	t.Helper()
	got, err := os.ReadFile(at(host, name))
	must(t, err)
	if !bytes.Equal(got, want) {
		t.Errorf("%s on %s differs from the original: %d bytes against %d", name, host.Name, len(got), len(want))
	}
}

// wantOnly checks all that a folder holds, hidden files included.
func wantOnly(t *testing.T, host *lab.Host, folder string, want ...string) {
	t.Helper()
	entries, err := os.ReadDir(at(host, folder))
	must(t, err)
	var got []string
	for _, entry := range entries {
		got = append(got, entry.Name())
	}
	if !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		t.Errorf("%s on %s holds %q, want %q", folder, host.Name, got, want)
	}
}
