package compat

import (
	"errors"
	"flag"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

var keep = flag.String("keep", "", "make a new release's fixtures, in this `folder` of testdata, such as v2")

// TestKeep has today's code store one of everything. Each step stands beside the tests that open what it makes.
func TestKeep(t *testing.T) {
	if *keep == "" {
		t.Skip("it is a recipe, and runs only with -keep")
	}
	folder := filepath.Join("testdata", *keep)
	if _, err := os.Lstat(folder); !errors.Is(err, fs.ErrNotExist) ||
		!regexp.MustCompile(`^v[0-9.]+$`).MatchString(*keep) {
		t.Fatalf("a release's fixtures are never made again; give -keep a new version, such as v2, in place of %q",
			*keep)
	}
	cfdpsrv := lab.Program(t, "cfdpsrv")
	mountEmptySite(t)
	must(t, exec.CommandContext(bounded(t), cfdpsrv, "keygen", site+"keys").Run())
	for _, step := range []func(*testing.T){makeHistory, makePartialFile, makeQueue, makeTransactions} {
		if !t.Run("step", step) {
			return
		}
	}
	locks, err := filepath.Glob(stateFile + "*.lock")
	must(t, err)
	for _, lock := range locks {
		must(t, os.Remove(lock))
	}
	must(t, os.CopyFS(folder, os.DirFS(site)))
}
