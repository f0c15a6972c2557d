package cli

import (
	"cmp"
	"fmt"
	"runtime"
	"slices"
	"strings"

	ucli "github.com/urfave/cli/v2"
)

// This file finds settings that were meant and have no effect: misspelt or empty variables, and empty values.

const variablePrefix = "CFDP_"

// ownPrefixes start the variables that are no options: those that listen --exec sets, and the tests' switches.
var ownPrefixes = []string{"CFDP_FILE_", "CFDP_META_", "CFDP_TEST_"}

// ShareEnvironment names the other program's flags. Their variables may be set for its sake, and draw no warning.
func ShareEnvironment(app *ucli.App, flags string) {
	if app.Metadata == nil {
		app.Metadata = map[string]any{}
	}
	app.Metadata[sharedKey] = strings.Fields(flags)
}

const sharedKey = "the other program's flags"

func (c *invocation) slips(app *ucli.App, environment []string) (slips []string) {
	var own []string
	for _, flag := range c.path.flags() {
		own = append(own, variableFor(flag))
	}
	others, _ := app.Metadata[sharedKey].([]string)
	known := slices.Concat(own, variablesBelow(c.path[0]))
	for _, name := range others {
		known = append(known, variableNamed(name))
	}
	for _, entry := range slices.Sorted(slices.Values(environment)) {
		name, value, _ := strings.Cut(entry, "=")
		if runtime.GOOS == "windows" {
			name = strings.ToUpper(name) // as the system reads it
		}
		switch given := slices.ContainsFunc(c.settings, func(s setting) bool { return variableFor(s.flag) == name }); {
		case value == "" && slices.Contains(own, name) && !given:
			slips = append(slips, name+" is empty, and so has no effect")
		case !slices.Contains(known, name):
			if slip := unknownVariable(name, own, known); slip != "" {
				slips = append(slips, slip)
			}
		}
	}
	for _, s := range c.settings {
		// Flags with an action, and other kinds of value, refuse an empty one themselves.
		if flag, ok := s.flag.(*ucli.StringFlag); ok && s.value == "" && flag.Action == nil {
			slips = append(slips, s.source+" is empty, and so has no effect")
		}
	}
	return slips
}

func variablesBelow(command *ucli.Command) (variables []string) {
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
	spelt := strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
	prefix, rest, _ := strings.Cut(spelt, "_")
	switch {
	case slices.ContainsFunc(ownPrefixes, func(own string) bool { return strings.HasPrefix(name, own) }):
		return ""
	case prefix+"_" != variablePrefix && (editDistance(prefix+"_", variablePrefix) > 1 || !slices.Contains(known, variablePrefix+rest)):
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
	if longer := slices.IndexFunc(names, func(name string) bool { return len(name) > 2 && strings.HasPrefix(strings.ToLower(rest), name) }); guess == "" && longer >= 0 {
		guess = names[longer]
	}
	if guess == "" {
		return ""
	}
	return variablePrefix + strings.ToUpper(guess)
}
