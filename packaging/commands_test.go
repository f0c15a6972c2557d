// Package packaging tests what the release generates from the programs.
package packaging

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

var update = flag.Bool("update", false, "rewrite docs/reference/commands.md")

const (
	reference  = "../docs/reference/commands.md"
	regenerate = "go test ./packaging -update"
	preface    = "<!-- Generated from the flags by: " + regenerate + " -->\n" + `# Commands

[cfdpsrv](#cfdpsrv) sends, and [cfdpcln](#cfdpcln) receives. Options may stand before or after the command and its
arguments. One that is left out is read from its variable. Every command also takes ` +
		"`--help` for its common options,\n`--help-all` for all of them, and `--version`" + `.

The exit status is 0 for success, 1 for a failure, 2 for a mistake on the command line, and 130 if interrupted.
`
)

func TestGenerated(t *testing.T) {
	if testing.Short() {
		t.Skip("it builds both programs")
	}
	bin := t.TempDir()
	if err := lab.Build(bin); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", bin+string(filepath.ListSeparator)+os.Getenv("PATH"))
	t.Run("reference", testReferenceIsCurrent)
	t.Run("completion", testShellsComplete)
	t.Run("variables", testEachProgramListsTheOthersFlags)
}

func testReferenceIsCurrent(t *testing.T) {
	want := preface + "\n" + output(t, "cfdpsrv", "manual", "markdown") + "\n" + output(t, "cfdpcln", "manual",
		"markdown")
	if *update {
		if err := os.WriteFile(reference, []byte(want), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	if got, err := os.ReadFile(reference); err != nil || string(got) != want {
		t.Errorf("docs/reference/commands.md does not match the flags; run: %s", regenerate)
	}
}

var optionRow = regexp.MustCompile(`(?m)^\| [^|]*?--([a-z0-9-]+)`)

func flagsOf(t *testing.T, program string) (names []string) {
	t.Helper()
	for _, row := range optionRow.FindAllStringSubmatch(output(t, program, "manual", "markdown"), -1) {
		names = append(names, row[1])
	}
	return slices.Compact(slices.Sorted(slices.Values(names)))
}

// With a flag missing from the list, a variable that is set for the other program draws a warning.
func testEachProgramListsTheOthersFlags(t *testing.T) {
	for _, c := range []struct{ program, list, other string }{{"cfdpsrv", "receiverFlags", "cfdpcln"},
		{"cfdpcln", "senderFlags", "cfdpsrv"}} {
		own := flagsOf(t, c.program)
		want := slices.DeleteFunc(flagsOf(t, c.other), func(name string) bool { return slices.Contains(own, name) })
		_, list, _ := strings.Cut(read(t, "../cmd/"+c.program+"/main.go"), "const "+c.list+" = `")
		list, _, _ = strings.Cut(list, "`")
		if got := slices.Sorted(strings.FieldsSeq(list)); len(want) == 0 || !slices.Equal(got, want) {
			t.Errorf("%s in cmd/%s/main.go should be: %s", c.list, c.program, strings.Join(want, " "))
		}
	}
}

// Those of urfave/cli read 010 as eight, and 0x10 as sixteen.
func TestNoFlagIsALibrarysNumber(t *testing.T) {
	numeric := regexp.MustCompile(`\b(Int|Uint|Float)(64)?(Slice)?Flag\b`)
	for _, path := range slices.Concat(pages(t, "../cmd/cfdp*/*.go"), pages(t, "../internal/cli/*.go")) {
		if found := numeric.FindString(read(t, path)); found != "" && !strings.HasSuffix(path, "_test.go") {
			t.Errorf("%s has a %s; use cli.Count, or one of that package's values", path, found)
		}
	}
}

// zsh is left out, since it completes only on a terminal.
func testShellsComplete(t *testing.T) {
	for shell, script := range map[string]string{
		"bash": `source <(cfdpsrv completion bash); COMP_LINE=$LINE COMP_POINT=${#LINE}; _cfdpsrv cfdpsrv; echo "${COMPREPLY[@]}"`,
		"fish": `cfdpsrv completion fish | source; complete -C "$LINE" | cut -f1`,
	} {
		t.Run(shell, func(t *testing.T) {
			if _, err := exec.LookPath(shell); err != nil {
				t.Skip(err)
			}
			t.Setenv("HOME", t.TempDir())
			for line, want := range map[string]string{
				"cfdpsrv --rate 1M sub":           "submit",
				"cfdpsrv ccsds put a --check":     "--checksum",
				"cfdpsrv ccsds put --checksum mo": "modular",
				"cfdpsrv ccsds put --block-si":    "",
				"cfdpsrv serve --wire rf":         "rfc1235",
			} {
				t.Setenv("LINE", line)
				if got := strings.TrimSpace(output(t, shell, "-c", script)); got != want {
					t.Errorf("%s: got %q, want %q", line, got, want)
				}
			}
		})
	}
}

func output(t *testing.T, program string, args ...string) string {
	t.Helper()
	text, err := exec.CommandContext(t.Context(), program, args...).Output()
	if err != nil {
		t.Fatalf("%s %q: %v", program, args, err)
	}
	return string(text)
}
