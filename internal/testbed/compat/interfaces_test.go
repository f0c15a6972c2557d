package compat

import (
	"errors"
	"flag"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "add what is new to the lists in testdata/interfaces")

func TestInterfacesOnlyGrow(t *testing.T) {
	for name, list := range map[string]func(*testing.T) []string{
		"go": exportedNames, "commands": commandsAndFlags, "http": routesAndSchemas, "events": eventFields,
	} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join("testdata", "interfaces", name+".txt")
			text, err := os.ReadFile(path)
			if !*update || !errors.Is(err, fs.ErrNotExist) {
				must(t, err)
			}
			promised, present := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' }), list(t)
			for _, line := range without(promised, present) {
				t.Errorf("a release promised this, and it has gone or changed: %s", line)
			}
			if added := without(present, promised); *update {
				all := slices.Sorted(slices.Values(append(promised, added...)))
				must(t, os.MkdirAll(filepath.Dir(path), 0o777))
				must(t, os.WriteFile(path, []byte(strings.Join(all, "\n")+"\n"), 0o666))
			} else if len(added) > 0 {
				t.Errorf("these are new; to promise them for good, run: go test ./internal/testbed/compat -update\n%s",
					strings.Join(added, "\n"))
			}
		})
	}
}

// without returns the lines that others lacks, sorted and each once.
func without(lines, others []string) []string {
	rest := slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(others, line) })
	slices.Sort(rest)
	return slices.Compact(rest)
}
