package packaging

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/coherentcast/cfdp/internal/testbed"
)

// smallProject returns a folder with the release script, a client that does nothing, and an earlier release.
func smallProject(t *testing.T) string {
	t.Helper()
	script, err := os.ReadFile("release")
	if err != nil {
		t.Fatal(err)
	}
	root := t.TempDir()
	err = os.CopyFS(root, fstest.MapFS{
		"packaging/release":             {Data: script, Mode: 0o755},
		"go.mod":                        {Data: []byte("module example.invalid/small\n")},
		"cmd/cfdpcln/main.go":           {Data: []byte("package main\n\nfunc main() {}\n")},
		".gitignore":                    {Data: []byte("dist\n")},
		"README.md":                     {},
		"LICENSE":                       {},
		"docs/install.md":               {},
		"packaging/wireshark/README.md": {},
		"dist/earlier":                  {},
	})
	if err != nil {
		t.Fatal(err)
	}
	return root
}

func runIn(t *testing.T, root, script string) (string, error) {
	cmd := exec.CommandContext(t.Context(), "sh", "-ec", script)
	cmd.Dir = root
	cmd.Env = append(os.Environ(), "GIT_CONFIG_GLOBAL="+os.DevNull)
	said, err := cmd.CombinedOutput()
	return string(said), err
}

func wantInDist(t *testing.T, root string, want ...string) {
	t.Helper()
	entries, err := os.ReadDir(filepath.Join(root, "dist"))
	var got []string
	for _, entry := range entries {
		got = append(got, entry.Name())
	}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("dist has %q, want %q: %v", got, want, err)
	}
}

func TestReleaseNamesItsTargetsAndRefusesOthers(t *testing.T) {
	const known = "linux/amd64 linux/386 linux/arm64 linux/arm linux/riscv64 windows/amd64 darwin/amd64 darwin/arm64"
	root := smallProject(t)
	for _, args := range []string{"--help", "plan9/386", "linux", "''", "linux/arm v1", "'linux/amd64 linux/arm64'"} {
		said, err := runIn(t, root, "packaging/release "+args)
		if (err == nil) != (args == "--help") || !strings.Contains(said, known) {
			t.Errorf("%s: %v: %s", args, err, said)
		}
	}
	wantInDist(t, root, "earlier")
}

func TestReleaseBuildsOneTarget(t *testing.T) {
	testbed.OnlyLong(t) // it compiles Go's runtime for another system
	root := smallProject(t)
	said, err := runIn(t, root, `git init -q; git add .; git -c user.name=a -c user.email=a@example.invalid commit -qm a
		git tag v0.1.0; packaging/release darwin/arm64; cd dist; sha256sum -c SHA256SUMS; tar -tf cfdpcln*`)
	if err != nil || !strings.Contains(said, "cfdpcln_0.1.0_darwin_arm64/cfdpcln\n") {
		t.Fatalf("%v: %s", err, said)
	}
	wantInDist(t, root, "SHA256SUMS", "cfdpcln_0.1.0_darwin_arm64.tar.gz")
}
