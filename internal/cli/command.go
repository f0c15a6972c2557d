package cli

import (
	"io"
	"slices"
	"strings"

	ucli "github.com/urfave/cli/v2"
)

// Program is cfdpsrv or cfdpcln.
type Program struct {
	Root    *Command // its flags are the global ones
	Version string
	// OtherFlags names the flags that only the other program has, with spaces between. Their variables may be set
	// for its sake, so they cause no warning.
	OtherFlags     string
	Stdout, Stderr io.Writer // the process's own if nil
}

// Command is a program, a command, or a set of commands such as ccsds.
type Command struct {
	Name, Usage, ArgsUsage string
	Description            string
	Warning                string // shown in its help, and in that of every command below it
	Examples               []Example

	// Flags are parsed for this command and for all below it. The usage of one that takes a value starts with
	// the value's name in backquotes.
	Flags []ucli.Flag
	// Groups lists the flags that the command uses, its own and the global ones. The others are left out of its help
	// and completion, but are still parsed, since a script or the environment may give them to every command.
	// On the command line they cause a warning.
	Groups []FlagGroup
	// Explains names, with spaces between, the unused flags for which it, and those below it, need no such warning.
	Explains string
	// Wording says what flags mean for this command, where their own text is more general.
	Wording map[string]Wording

	Subcommands []*Command
	Action      ucli.ActionFunc

	hidden bool
}

// Example is a line for a shell, and what it is for.
type Example struct {
	Purpose string
	Command string
}

// NextLine breaks an example's command that is too long for one line.
const NextLine = " \\\n    "

// FlagGroup is a section of the help. It names flags, with spaces between.
type FlagGroup struct {
	Title  string
	Common string // shown by --help
	Rare   string // shown only by --help-all
}

// Wording replaces a flag's sentence, and the text of its default.
type Wording struct{ Usage, Default string }

// Listed returns the names of the flags that the command uses.
func (c *Command) Listed() (names []string) {
	for _, group := range c.Groups {
		names = append(names, strings.Fields(group.Common+" "+group.Rare)...)
	}
	return names
}

// Subcommand returns the one of that name, or nil.
func (c *Command) Subcommand(name string) *Command {
	if i := slices.IndexFunc(c.Subcommands, func(child *Command) bool { return child.Name == name }); i >= 0 {
		return c.Subcommands[i]
	}
	return nil
}
