package cli

import (
	"fmt"
	"strings"

	ucli "github.com/urfave/cli/v2"
)

func (c *invocation) checkCommand() error {
	command := c.path.last()
	if command.Action != nil {
		return nil
	}
	var names []string
	for _, child := range visibleCommands(command) {
		names = append(names, child.Name)
	}
	choices := strings.Join(names, ", ")
	if len(c.arguments) == 0 {
		return Usagef("missing command: use one of %s", choices)
	}
	if guess := closest(c.arguments[0], names); guess != "" {
		return Usagef("unknown command %q: did you mean %s?", c.arguments[0], guess)
	}
	return Usagef("unknown command %q: use one of %s", c.arguments[0], choices)
}

func (c *invocation) unknownFlag(name string) error {
	if len(flagsBelow(c.path[0], name)) > 0 {
		return Usagef("%s does not apply to '%s'", dashed(name), c.path.name())
	}
	var names []string
	for _, flag := range c.path.flags() {
		names = append(names, flag.Names()...)
	}
	names = append(append(names, flagNamesBelow(c.path.last())...), "help", "help-all")
	if guess := closest(name, names); guess != "" {
		return Usagef("unknown flag %s: did you mean %s?", dashed(name), dashed(guess))
	}
	return Usagef("unknown flag %s", dashed(name))
}

func flagNamesBelow(command *Command) []string {
	var names []string
	for _, child := range command.Subcommands {
		for _, flag := range child.Flags {
			names = append(names, flag.Names()...)
		}
		names = append(names, flagNamesBelow(child)...)
	}
	return names
}

// explainBadValue rewords package flag's error, which is only text, in terms of what the user wrote.
func (c *invocation) explainBadValue(err error) error {
	for _, s := range c.settings {
		for _, format := range []string{"invalid value %q for flag -%s: ", "invalid boolean value %q for -%s: "} {
			reason, found := strings.CutPrefix(err.Error(), fmt.Sprintf(format, s.value, s.flag.Names()[0]))
			if !found {
				continue
			}
			if reason == "parse error" {
				reason = wanted(s.flag)
			}
			return Usagef("bad value %q for %s: %s", s.value, s.source, reason)
		}
	}
	return usageError{err}
}

func wanted(flag ucli.Flag) string {
	if takesValue(flag) {
		return "want a whole number" // every other kind of value has its own errors
	}
	return "want true or false"
}

// closest returns the name that word most likely misspells or shortens, or "" if none is near.
func closest(word string, names []string) string {
	word = strings.ToLower(word)
	best, bestDistance := "", len(word)/3+1
	for _, name := range names {
		distance := editDistance(word, name)
		if len(word) >= 3 && strings.HasPrefix(name, word) {
			distance = min(distance, 1)
		}
		if distance < bestDistance {
			best, bestDistance = name, distance
		}
	}
	return best
}

// editDistance counts insertions, deletions, replacements and swaps of neighbours.
func editDistance(a, b string) int {
	var twoAbove, above []int
	for i := range len(a) + 1 {
		row := make([]int, len(b)+1)
		for j := range row {
			switch {
			case i == 0 || j == 0:
				row[j] = i + j
			case a[i-1] == b[j-1]:
				row[j] = above[j-1]
			case i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]:
				row[j] = 1 + min(above[j], row[j-1], twoAbove[j-2])
			default:
				row[j] = 1 + min(above[j], row[j-1], above[j-1])
			}
		}
		twoAbove, above = above, row
	}
	return above[len(b)]
}
