package cli

import (
	"slices"
	"strings"

	ucli "github.com/urfave/cli/v2"
)

// commandPath leads from the program down to a subcommand.
type commandPath []*Command

func (p commandPath) last() *Command { return p[len(p)-1] }

func (p commandPath) name() string {
	var names []string
	for _, command := range p {
		names = append(names, command.Name)
	}
	return strings.Join(names, " ")
}

// flag finds the innermost flag of that name, and the depth of its command. It is nil if there is none.
func (p commandPath) flag(name string) (ucli.Flag, int) {
	for depth, command := range slices.Backward(p) {
		for _, flag := range command.Flags {
			if slices.Contains(flag.Names(), name) {
				return flag, depth
			}
		}
	}
	return nil, 0
}

// flags returns every flag that applies, innermost first.
func (p commandPath) flags() (all []ucli.Flag) {
	seen := map[string]bool{}
	for _, command := range slices.Backward(p) {
		for _, flag := range command.Flags {
			if name := flag.Names()[0]; !seen[name] {
				all, seen[name] = append(all, flag), true
			}
		}
	}
	return all
}

// flagsBelow returns the flags of that name in every command under this one.
func flagsBelow(command *Command, name string) []ucli.Flag {
	var found []ucli.Flag
	for _, child := range command.Subcommands {
		if flag, _ := (commandPath{child}).flag(name); flag != nil {
			found = append(found, flag)
		}
		found = append(found, flagsBelow(child, name)...)
	}
	return found
}

func visibleCommands(parent *Command) []*Command {
	return slices.DeleteFunc(slices.Clone(parent.Subcommands), func(c *Command) bool { return c.hidden })
}

func takesValue(flag ucli.Flag) bool {
	documented, ok := flag.(ucli.DocGenerationFlag)
	return !ok || documented.TakesValue()
}

func dashed(name string) string {
	if len(name) == 1 {
		return "-" + name
	}
	return "--" + name
}

func variableFor(flag ucli.Flag) string {
	return VariableName(flag.Names()[0])
}

// VariableName returns the environment variable that stands in for a flag.
func VariableName(flag string) string {
	return variablePrefix + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}
