package cli

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strings"

	ucli "github.com/urfave/cli/v2"
)

// invocation is a command line taken apart, so that it can be put in the order urfave/cli needs.
type invocation struct {
	path         commandPath
	settings     []setting
	arguments    []string
	awaited      ucli.Flag // a flag that is the last word, and lacks its value
	wantsHelp    bool
	wantsAll     bool // the help is to have every flag
	wantsVersion bool
}

// setting is one value for one flag.
type setting struct {
	flag   ucli.Flag
	depth  int
	value  string
	source string // the flag or variable, as the user wrote it
}

// parse returns the invocation even with an error, which needs the command's name.
func parse(program Program, words []string) (*invocation, error) {
	call := &invocation{path: commandPath{program.Root}}
	err := call.readWords(call.descend(words), program.Version != "")
	if call.wantsHelp && (len(call.arguments) == 0 || call.path.last().Action != nil) || call.wantsVersion {
		return call, nil
	}
	if err := cmp.Or(err, call.checkCommand()); err != nil {
		return call, err
	}
	return call, call.readVariables()
}

// splitFlag takes apart "--name=value", "-name" and the like.
func splitFlag(word string) (name, value string, hasValue bool) {
	return strings.Cut(strings.TrimPrefix(word[1:], "-"), "=")
}

func isFlag(word string) bool { return len(word) > 1 && word[0] == '-' }

// descend follows the names of commands, and returns the other words.
func (c *invocation) descend(words []string) []string {
	var rest []string
	for len(words) > 0 && len(c.path.last().Subcommands) > 0 && words[0] != "--" {
		word, length := words[0], 1
		switch child := c.path.last().Subcommand(word); {
		case isFlag(word):
			if len(words) > 1 && c.consumes(word, words[1]) {
				length = 2
			}
			rest = append(rest, words[:length]...)
		case child != nil:
			c.path = append(c.path, child)
		case word == "help":
			c.wantsHelp = true
		default:
			return append(rest, words...)
		}
		words = words[length:]
	}
	return append(rest, words...)
}

// consumes reports whether next is the value of a flag whose command may not be known yet.
func (c *invocation) consumes(word, next string) bool {
	name, _, hasValue := splitFlag(word)
	candidates := flagsBelow(c.path.last(), name)
	if flag, _ := c.path.flag(name); flag != nil {
		candidates = append(candidates, flag)
	}
	if hasValue || !slices.ContainsFunc(candidates, takesValue) {
		return false
	}
	maybeSwitch := slices.ContainsFunc(candidates, func(flag ucli.Flag) bool { return !takesValue(flag) })
	return !maybeSwitch || c.path.last().Subcommand(next) == nil
}

// readWords sorts words into settings and arguments. It reads on after a mistake, in case --help follows.
func (c *invocation) readWords(words []string, hasVersion bool) (mistake error) {
	for i := 0; i < len(words); i++ {
		word := words[i]
		if word == "--" {
			c.arguments = append(c.arguments, words[i+1:]...)
			break
		}
		if !isFlag(word) {
			c.arguments = append(c.arguments, word)
			continue
		}
		name, value, hasValue := splitFlag(word)
		flag, depth := c.path.flag(name)
		switch {
		case flag == nil && (name == "help" || name == "h"):
			c.wantsHelp = true
		case flag == nil && name == "help-all":
			c.wantsHelp, c.wantsAll = true, true
		case flag == nil && name == "version" && hasVersion:
			c.wantsVersion = true
		case flag == nil && c.path.last().Action == nil && len(flagsBelow(c.path.last(), name)) > 0:
			// The mistake to report is the missing or unknown command, not its flag.
			if i+1 < len(words) && c.consumes(word, words[i+1]) {
				i++
			}
		case flag == nil:
			mistake = cmp.Or(mistake, c.unknownFlag(name))
		case hasValue:
			c.settings = append(c.settings, setting{flag, depth, value, dashed(name)})
		case !takesValue(flag):
			c.settings = append(c.settings, setting{flag, depth, "true", dashed(name)})
		case i+1 == len(words):
			c.awaited = flag
			mistake = cmp.Or(mistake, Usagef("%s needs a value", dashed(name)))
		default:
			i++
			c.settings = append(c.settings, setting{flag, depth, words[i], dashed(name)})
		}
	}
	return mistake
}

// readVariables sets the flags that the command line left out. An empty variable counts as unset.
func (c *invocation) readVariables() error {
	for _, flag := range c.path.flags() {
		if slices.ContainsFunc(c.settings, func(s setting) bool { return s.flag == flag }) {
			continue
		}
		name, variable := flag.Names()[0], variableFor(flag)
		if value := os.Getenv(variable); value != "" {
			_, depth := c.path.flag(name)
			c.settings = append(c.settings, setting{flag, depth, value, variable})
		} else if required, ok := flag.(ucli.RequiredFlag); ok && required.IsRequired() {
			return Usagef("%s is required", dashed(name))
		}
	}
	return nil
}

// canonical puts each flag right after the name of its command, and the arguments last.
func (c *invocation) canonical() []string {
	var words []string
	for depth, command := range c.path {
		words = append(words, command.Name)
		for _, s := range c.settings {
			if s.depth == depth {
				words = append(words, fmt.Sprintf("--%s=%s", s.flag.Names()[0], s.value))
			}
		}
	}
	return append(append(words, "--"), c.arguments...)
}
