package cfdp

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/coherentcast/cfdp/"

// layers runs from the top down. A package may import only those of lower layers. A name with "/" after it
// stands for all below it.
var layers = [][]string{
	{"internal/testbed/pairs"},
	{"cmd/", "examples/", "packaging/", "internal/testbed/bench", "internal/testbed/sim", "internal/wire/wiretest",
		"internal/cli/clitest"},
	{"internal/ccsds/command", "internal/cli/udpcast/send", "internal/cli/udpcast/receive"},
	{"internal/ccsds/config", "internal/ccsds/remote", "internal/ccsds/gateway"},
	{"internal/cli/servercli", "internal/cli/exechook", "internal/cli/udpcast"},
	{"internal/cli", "server", "client"},
	{"internal/sender"},
	{"internal/control/web", "internal/watch", "broadcast", "internal/disk/sink"},
	{"internal/control/api", "ticket", "nakagg", "internal/receiver"},
	{"internal/control/jobs"},
	{"internal/control"},
	{"ccsds", "internal/disk/tree"},
	{"internal/disk/secrets", "internal/disk/steady"},
	{"internal/disk/store", "internal/udp", "internal/coding/digest", "internal/disk/names"},
	{"internal/oneway", "internal/wire/native", "internal/wire/cftp", "internal/wire/rfc1235"},
	{"internal/wire/classic"},
	{"internal/wire", "internal/ccsds/pdu", "internal/coding/fec"},
	{".", "blockmap", "internal/"},
}

func layerOf(pkg string) int {
	if at := slices.IndexFunc(layers, func(layer []string) bool { return slices.Contains(layer, pkg) }); at >= 0 {
		return at
	}
	top, _, _ := strings.Cut(pkg, "/")
	return slices.IndexFunc(layers, func(layer []string) bool { return slices.Contains(layer, top+"/") })
}

// source is a file that is not a test, for any system.
type source struct {
	*ast.File
	path, pkg string
	lines     *token.FileSet
}

func (s source) imports() (paths []string) {
	for _, spec := range s.Imports {
		paths = append(paths, strings.Trim(spec.Path.Value, `"`))
	}
	return paths
}

func sources(t *testing.T) (all []source) {
	t.Helper()
	err := filepath.WalkDir(".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != "." &&
			(entry.Name() == "testdata" || entry.Name() == "dist" || entry.Name()[0] == '.') {
			return fs.SkipDir
		}
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		lines := token.NewFileSet()
		file, err := parser.ParseFile(lines, path, nil, parser.SkipObjectResolution)
		all = append(all, source{file, filepath.ToSlash(path), filepath.ToSlash(filepath.Dir(path)), lines})
		return err
	})
	if err != nil || len(all) < 100 {
		t.Fatalf("read %d files: %v", len(all), err)
	}
	return all
}

// ours returns the folder of one of this module's packages.
func ours(path string) (pkg string, ok bool) {
	if path+"/" == module {
		return ".", true
	}
	return strings.CutPrefix(path, module)
}

func TestImportsPointDown(t *testing.T) {
	for _, s := range sources(t) {
		for _, path := range s.imports() {
			if pkg, ok := ours(path); ok && (layerOf(s.pkg) < 0 || layerOf(pkg) <= layerOf(s.pkg)) {
				t.Errorf("%s imports %s, which is not in a lower layer", s.path, pkg)
			}
		}
	}
}

// reach returns all that a package imports, directly or through ours.
func reach(all []source, from string) []string {
	found := []string{from}
	for i := 0; i < len(found); i++ {
		for _, s := range all {
			for _, path := range s.imports() {
				if pkg, _ := ours(path); s.pkg == found[i] && !slices.Contains(found, pkg) {
					found = append(found, pkg)
				}
			}
		}
	}
	return found
}

func TestWhatEachSideMustDoWithout(t *testing.T) {
	const sqlite, flags = "github.com/mattn/go-sqlite3", "github.com/urfave/cli/v2"
	all, testOnly := sources(t), []string{"testing", "internal/testbed/lab", "internal/testbed/simnet",
		"internal/wire/wiretest"}
	for pkg, banned := range map[string][]string{
		"cmd/cfdpcln":     {"C", sqlite, "server", "ccsds", "net/http"},
		"cmd/cfdpsrv":     {"client"},
		"client":          {flags},
		"server":          {flags},
		"internal/sender": {"internal/control", "net/http"},
		"ccsds":           {flags, "net/http", "broadcast", "ticket", "nakagg"},
	} {
		for _, path := range reach(all, pkg) {
			if slices.Contains(banned, path) || slices.Contains(testOnly, path) {
				t.Errorf("%s reaches %s", pkg, path)
			}
		}
	}
}

// Each entry is protocol logic, but for the files listed, which run it on the real system.
var protocolLogic = map[string][]string{
	"blockmap": nil, "broadcast": nil, "nakagg": nil, "internal/pace": nil, "internal/coding/fec": nil,
	"internal/receiver": nil,
	"internal/wire":     nil, "internal/wire/classic": nil, "internal/wire/native": nil, "internal/wire/cftp": nil,
	"internal/wire/rfc1235": nil, "internal/ccsds/pdu": nil,
	"ccsds":           {"entity.go", "driver.go"},
	"internal/sender": nil,
}

func TestProtocolLogicOwnsNoSocketClockOrGoroutine(t *testing.T) {
	banned := []string{"time.Now", "time.Since", "time.Until", "time.Sleep", "time.After", "time.AfterFunc",
		"time.NewTimer",
		"time.NewTicker", "udp.Open", "udp.Conn", "net.Dial", "net.Listen", "net.ListenUDP"}
	for _, s := range sources(t) {
		if drivers, ok := protocolLogic[s.pkg]; !ok || slices.Contains(drivers, filepath.Base(s.path)) {
			continue
		}
		for node := range ast.Preorder(s.File) {
			switch node := node.(type) {
			case *ast.GoStmt:
				t.Errorf("%s starts a goroutine", s.path)
			case *ast.SelectorExpr:
				if pkg, ok := node.X.(*ast.Ident); ok && slices.Contains(banned, pkg.Name+"."+node.Sel.Name) {
					t.Errorf("%s uses %s.%s", s.path, pkg.Name, node.Sel.Name)
				}
			}
		}
	}
}
