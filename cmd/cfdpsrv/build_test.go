package main

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed"
)

// Go turns cgo off by itself where it finds no C compiler.
func TestABuildWithoutCgoSaysOnlyWhatIsMissing(t *testing.T) {
	testbed.OnlyLong(t) // it compiles the libraries again
	build := exec.CommandContext(t.Context(), "go", "build", "-o", os.DevNull, ".")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	output, err := build.CombinedOutput()
	said := string(output)
	if err == nil || !strings.Contains(said, "install gcc") || strings.Contains(said, "undefined") {
		t.Errorf("got %v:\n%s", err, said)
	}
}
