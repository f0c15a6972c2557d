// Package clitest holds a program's commands to the rules that both programs keep.
package clitest

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"testing"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/cli"
)

// The size of one screen.
const maxRows, maxColumns = 40, 80

// Run runs a program, and returns its exit status and all that it printed.
func Run(t *testing.T, program cli.Program, args ...string) (status int, output string) {
	var printed strings.Builder
	program.Stdout, program.Stderr = &printed, &printed
	status = cli.RunContext(t.Context(), program, append([]string{program.Root.Name}, args...))
	return status, printed.String()
}

var unusedFlag = regexp.MustCompile(`(?m)^warning: \S+ has no effect on '.*'\n`)

// WithoutUnusedFlags takes out of a program's output the warnings about flags that the command does not use.
func WithoutUnusedFlags(output string) string {
	return unusedFlag.ReplaceAllString(output, "")
}

// Parse sets a program's flags from a command line, and fails the test if it is refused. No command runs.
// It returns the warnings about flags that the command does not use.
func Parse(t *testing.T, program cli.Program, args ...string) (unused []string) {
	t.Helper()
	walk(program.Root, nil, func(_ []string, command *cli.Command) {
		if command.Action != nil {
			command.Action = func(*ucli.Context) error { return nil }
		}
	})
	status, output := Run(t, program, args...)
	if status != 0 || WithoutUnusedFlags(output) != "" {
		t.Errorf("%q: status %d: %s", args, status, output)
	}
	return unusedFlag.FindAllString(output, -1)
}

// Samples has a value for each flag that takes one, unlike its default. A switch has none.
type Samples map[string]string

// Setting returns a flag with its sample, as one word.
func (s Samples) Setting(name string) string {
	return "--" + name + "=" + cmp.Or(s[name], "true")
}

// Names returns the long names of flags.
func Names(flags []ucli.Flag) (names []string) {
	for _, flag := range flags {
		names = append(names, flag.Names()[0])
	}
	return names
}

// CheckHelp checks the help of every command. ignored names the flags, such as "send --priority", that a command
// declares and does not list.
func CheckHelp(t *testing.T, newProgram func() cli.Program, ignored ...string) {
	root := newProgram().Root
	walk(root, nil, func(path []string, command *cli.Command) {
		name := strings.Join(append([]string{root.Name}, path...), " ")
		t.Run(name, func(t *testing.T) {
			_, short := Run(t, newProgram(), append(path, "--help")...)
			_, long := Run(t, newProgram(), append(path, "--help-all")...)
			checkLayout(t, name, short, long)
			checkFlags(t, command, long)
			for _, flag := range Names(command.Flags) {
				line := strings.Join(append(path, "--"+flag), " ")
				if slices.Contains(command.Listed(), flag) == slices.Contains(ignored, line) {
					t.Errorf("%s must be either in a group, or said to be ignored", line)
				}
			}
			checkExamples(t, newProgram, name, command.Examples)
		})
	})
	_, help := Run(t, newProgram(), "completion", "--help")
	checkLayout(t, root.Name+" completion", help, help)
}

// CheckGlobals checks that every command still takes every global flag: before it, after it, and from a variable.
func CheckGlobals(t *testing.T, newProgram func() cli.Program, samples Samples) {
	root := newProgram().Root
	for _, flag := range Names(root.Flags) {
		t.Run(flag, func(t *testing.T) {
			each := func(line func(path []string) []string) {
				walk(root, nil, func(path []string, command *cli.Command) {
					if command.Action != nil {
						Parse(t, newProgram(), line(path)...)
					}
				})
			}
			each(func(path []string) []string { return append([]string{samples.Setting(flag)}, path...) })
			each(func(path []string) []string { return append(path, samples.Setting(flag)) })
			t.Setenv(cli.VariableName(flag), cmp.Or(samples[flag], "true"))
			each(func(path []string) []string { return path })
		})
	}
}

// walk visits a command and all below it, with the words that choose each.
func walk(command *cli.Command, path []string, visit func(path []string, command *cli.Command)) {
	path = slices.Clip(path)
	visit(path, command)
	for _, child := range command.Subcommands {
		walk(child, append(path, child.Name), visit)
	}
}

var (
	heading   = regexp.MustCompile(`(?m)^[A-Z][A-Z ,']+:$`)
	flagStart = regexp.MustCompile(`(?m)^  --([a-z0-9-]+)`)
	realDisk  = regexp.MustCompile(`/dev/[a-z]`)
	shellWord = regexp.MustCompile(`'[^']*'|[^\s\\]+`)
)

func checkLayout(t *testing.T, name, short, long string) {
	t.Helper()
	rows := strings.Split(strings.TrimSuffix(short, "\n"), "\n")
	if len(rows) > maxRows {
		t.Errorf("the help has %d rows:\n%s", len(rows), short)
	}
	for row := range strings.SplitSeq(short+long, "\n") {
		if len(row) > maxColumns {
			t.Errorf("this takes %d columns: %s", len(row), row)
		}
	}
	if first := heading.FindString(short); first != "EXAMPLES:" {
		t.Errorf("%q comes before the examples", first)
	}
	if last := rows[len(rows)-1]; !strings.Contains(last, name) || !strings.Contains(last, "--help-all") {
		t.Errorf("the last line is %q", last)
	}
}

func checkFlags(t *testing.T, command *cli.Command, long string) {
	t.Helper()
	var shown []string
	for _, match := range flagStart.FindAllStringSubmatch(long, -1) {
		shown = append(shown, match[1])
	}
	if !slices.Equal(shown, command.Listed()) {
		t.Errorf("--help-all has %q, want %q", shown, command.Listed())
	}
	if len(slices.Compact(slices.Sorted(slices.Values(shown)))) != len(shown) {
		t.Errorf("a flag is twice in %q", shown)
	}
	if strings.Contains(long, "`") || strings.Contains(long, " VALUE ") {
		t.Errorf("a flag's usage does not start with its value's name:\n%s", long)
	}
}

func checkExamples(t *testing.T, newProgram func() cli.Program, name string, examples []cli.Example) {
	t.Helper()
	for _, example := range examples {
		_, rest, found := strings.Cut(example.Command, name+" ")
		if !found && example.Command != name || realDisk.MatchString(example.Command) {
			t.Errorf("this is no example of %s, or names a real disk: %s", name, example.Command)
		}
		args := strings.Fields(name)[1:]
		for _, word := range shellWord.FindAllString(rest, -1) {
			if word == "|" || word == ">" {
				break
			}
			args = append(args, strings.Trim(word, "'"))
		}
		if unused := Parse(t, newProgram(), args...); len(unused) > 0 {
			t.Errorf("%s: %s", example.Command, unused)
		}
	}
}
