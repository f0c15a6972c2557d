package cli

import (
	"cmp"
	"fmt"
	"runtime"
	"slices"
	"strings"

	ucli "github.com/urfave/cli/v2"
)

// This file finds settings that were meant and have no effect: misspelt or empty variables, empty values, and
// flags that the command does not use.

const variablePrefix = "CFDP_"

// ownPrefixes start the variables that are no options: those that listen --exec sets, and the tests' switches.
var ownPrefixes = []string{"CFDP_FILE_", "CFDP_META_", "CFDP_TEST_"}

// ineffective returns a warning for each such setting. otherFlags is the program's OtherFlags.
func (c *invocation) ineffective(otherFlags string, environment []string) (warnings []string) {
	var own []string
	for _, flag := range c.path.flags() {
		own = append(own, variableFor(flag))
	}
	known := slices.Concat(own, variablesBelow(c.path[0]))
	for name := range strings.FieldsSeq(otherFlags) {
		known = append(known, VariableName(name))
	}
	for _, entry := range slices.Sorted(slices.Values(environment)) {
		name, value, _ := strings.Cut(entry, "=")
		if runtime.GOOS == "windows" {
			name = strings.ToUpper(name) // as the system reads it
		}
		given := slices.ContainsFunc(c.settings, func(s setting) bool { return variableFor(s.flag) == name })
		switch {
		case value == "" && slices.Contains(own, name) && !given:
			warnings = append(warnings, name+" is empty, and so has no effect")
		case !slices.Contains(known, name):
			if warning := unknownVariable(name, own, known); warning != "" {
				warnings = append(warnings, warning)
			}
		}
	}
	for _, s := range c.settings {
		// Flags with an action, and other kinds of value, refuse an empty one themselves.
		if flag, ok := s.flag.(*ucli.StringFlag); ok && s.value == "" && flag.Action == nil {
			warnings = append(warnings, s.source+" is empty, and so has no effect")
		} else if isFlag(s.source) && c.path.ignores(s.flag.Names()[0]) {
			warnings = append(warnings, fmt.Sprintf("%s has no effect on '%s'", s.source, c.path.name()))
		}
	}
	return warnings
}

// ignores reports whether the command would neither use a flag nor say why not.
func (p commandPath) ignores(flag string) bool {
	explains := func(c *Command) bool { return slices.Contains(strings.Fields(c.Explains), flag) }
	return !slices.Contains(p.last().Listed(), flag) && !slices.ContainsFunc(p, explains)
}

func variablesBelow(command *Command) (variables []string) {
	for _, child := range command.Subcommands {
		for _, flag := range child.Flags {
			variables = append(variables, variableFor(flag))
		}
		variables = append(variables, variablesBelow(child)...)
	}
	return variables
}

// unknownVariable returns a warning, unless the name does not look like one of ours.
func unknownVariable(name string, own, known []string) string {
	normal := strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
	prefix, rest, _ := strings.Cut(normal, "_")
	misspeltPrefix := editDistance(prefix+"_", variablePrefix) <= 1 && slices.Contains(known, variablePrefix+rest)
	switch {
	case slices.ContainsFunc(ownPrefixes, func(own string) bool { return strings.HasPrefix(name, own) }):
		return ""
	case prefix+"_" != variablePrefix && !misspeltPrefix:
		return ""
	}
	if guess := cmp.Or(likelyVariable(rest, own), likelyVariable(rest, known)); guess != "" {
		return fmt.Sprintf("the variable %s is unknown, and has no effect; did you mean %s?", name, guess)
	}
	return fmt.Sprintf("the variable %s is unknown, and has no effect", name)
}

// likelyVariable compares names without their prefix, which would make short ones look alike.
func likelyVariable(rest string, variables []string) string {
	var names []string
	for _, variable := range variables {
		names = append(names, strings.ToLower(strings.TrimPrefix(variable, variablePrefix)))
	}
	guess := closest(rest, names)
	startsIt := func(name string) bool { return len(name) > 2 && strings.HasPrefix(strings.ToLower(rest), name) }
	if i := slices.IndexFunc(names, startsIt); guess == "" && i >= 0 {
		guess = names[i]
	}
	if guess == "" {
		return ""
	}
	return variablePrefix + strings.ToUpper(guess)
}
