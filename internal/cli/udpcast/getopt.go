package udpcast

import (
	"fmt"
	"slices"
	"strings"
)

// This file reads a command line as GNU getopt_long does. Go's flag libraries take no abbreviations.

// Flag is one of udpcast's flags.
type Flag struct {
	Names   string // with spaces between; help shows the first
	Letter  byte   // of the short form, or 0
	Value   string // what help calls its value; empty if it takes none
	Help    string
	Set     func(value string) error // nil for a flag that is accepted and ignored
	Refusal string                   // if not empty, why it cannot be honoured
	// Exact is for a flag that udpcast lacks. It has no abbreviations, so that it makes none of udpcast's ambiguous.
	Exact bool
}

func (f *Flag) name() string {
	name, _, _ := strings.Cut(f.Names, " ")
	return "--" + name
}

func (f *Flag) apply(value string) error {
	if f.Refusal != "" {
		return fmt.Errorf("%s cannot be honoured: %s", f.name(), f.Refusal)
	}
	if f.Set == nil {
		return nil
	}
	if err := f.Set(value); err != nil {
		return fmt.Errorf("%s %q: %w", f.name(), value, err)
	}
	return nil
}

// findLong returns the flag with that name, or the only one whose name begins so.
func findLong(flags []Flag, name string) (*Flag, error) {
	var found *Flag
	var candidates []string
	for at := range flags {
		f, names := &flags[at], strings.Fields(flags[at].Names)
		if slices.Contains(names, name) {
			return f, nil
		}
		if !f.Exact && slices.ContainsFunc(names, func(n string) bool { return strings.HasPrefix(n, name) }) {
			found, candidates = f, append(candidates, f.name())
		}
	}
	switch len(candidates) {
	case 0:
		return nil, fmt.Errorf("there is no flag %q", "--"+name)
	case 1:
		return found, nil
	}
	return nil, fmt.Errorf("%q could be %s", "--"+name, strings.Join(candidates, " or "))
}

// commandLine is the arguments that have yet to be read.
type commandLine struct {
	flags []Flag
	rest  []string
}

// take applies a flag. If that has a value and none was attached, it is the next argument, whatever that looks like.
func (c *commandLine) take(f *Flag, value string, attached bool) error {
	switch {
	case f.Value == "" && attached:
		return fmt.Errorf("%s takes no value", f.name())
	case f.Value == "" || attached:
	case len(c.rest) == 0:
		return fmt.Errorf("%s needs a value", f.name())
	default:
		value, c.rest = c.rest[0], c.rest[1:]
	}
	return f.apply(value)
}

func (c *commandLine) takeLong(arg string) error {
	name, value, attached := strings.Cut(arg, "=")
	f, err := findLong(c.flags, name)
	if err != nil {
		return err
	}
	return c.take(f, value, attached)
}

func (c *commandLine) takeLetters(letters string) error {
	for ; letters != ""; letters = letters[1:] {
		at := slices.IndexFunc(c.flags, func(f Flag) bool { return f.Letter == letters[0] && f.Letter != 0 })
		if at < 0 {
			return fmt.Errorf("there is no flag %q", "-"+letters[:1])
		}
		if f := &c.flags[at]; f.Value != "" {
			return c.take(f, letters[1:], len(letters) > 1)
		} else if err := f.apply(""); err != nil {
			return err
		}
	}
	return nil
}

// Parse applies the flags in order, and returns the other arguments. Empty ones are dropped.
func Parse(flags []Flag, args []string) (others []string, err error) {
	for c := (commandLine{flags, args}); len(c.rest) > 0 && err == nil; {
		arg := c.rest[0]
		c.rest = c.rest[1:]
		switch {
		case arg == "--":
			others, c.rest = append(others, c.rest...), nil
		case strings.HasPrefix(arg, "--"):
			err = c.takeLong(arg[2:])
		case len(arg) > 1 && arg[0] == '-':
			err = c.takeLetters(arg[1:])
		default:
			others = append(others, arg)
		}
	}
	return slices.DeleteFunc(others, func(arg string) bool { return arg == "" }), err
}
