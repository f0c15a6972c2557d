package compat

import (
	"bytes"
	"encoding/json"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

const module = "github.com/coherentcast/cfdp"

// checkedPackage is one of the module's packages, with its source and types.
type checkedPackage struct {
	*types.Package
	files []*ast.File
	info  *types.Info
}

// checkPackages reads the packages whose paths within the module are wanted. What they import comes from the build
// cache.
func checkPackages(t *testing.T, wanted func(path string) bool) (checked []checkedPackage) {
	t.Helper()
	var complaints strings.Builder
	list := exec.CommandContext(t.Context(), "go", "list", "-export", "-deps", "-json=ImportPath,Dir,GoFiles,Export",
		".", "./cmd/...")
	list.Dir, list.Stderr = "../../..", &complaints
	output, err := list.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", list, err, &complaints)
	}
	fileSet, exports := token.NewFileSet(), map[string]string{}
	config := types.Config{Importer: importer.ForCompiler(fileSet, "gc",
		func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })}
	for decoder := json.NewDecoder(bytes.NewReader(output)); decoder.More(); {
		var listed struct {
			ImportPath, Dir, Export string
			GoFiles                 []string
		}
		must(t, decoder.Decode(&listed))
		exports[listed.ImportPath] = listed.Export
		path, ours := strings.CutPrefix(listed.ImportPath, module)
		if !ours {
			continue
		}
		// go test keeps a result until something that the test itself has read changes.
		_, err := os.ReadDir(listed.Dir)
		must(t, err)
		if !wanted(path) {
			continue
		}
		p := checkedPackage{info: &types.Info{Types: map[ast.Expr]types.TypeAndValue{}}}
		for _, name := range listed.GoFiles {
			file, err := parser.ParseFile(fileSet, filepath.Join(listed.Dir, name), nil, parser.SkipObjectResolution)
			must(t, err)
			p.files = append(p.files, file)
		}
		p.Package, err = config.Check(listed.ImportPath, fileSet, p.files, p.info)
		must(t, err)
		checked = append(checked, p)
	}
	return checked
}
