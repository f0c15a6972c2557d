package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	ucli "github.com/urfave/cli/v2"
)

// page is what help, the manual and completion know of one command.
type page struct {
	Name, Usage, Synopsis, Description string
	Examples                           string
	Warning                            string // its own, or else the nearest above it
	Commands                           []*Command
	Groups                             []optionGroup
}

type optionGroup struct {
	title   string
	options []option
}

// option describes a flag, as one command uses it.
type option struct {
	Names                                 []string // with their dashes
	Placeholder, Usage, Default, Variable string

	rare bool // it is not in the short help
}

func pageOf(path commandPath) page {
	command := path.last()
	p := page{
		Name: path.name(), Usage: command.Usage, Synopsis: synopsis(path), Description: command.Description,
		Commands: visibleCommands(command),
	}
	var examples []string
	for _, example := range command.Examples {
		examples = append(examples, "# "+example.Purpose, example.Command)
	}
	p.Examples = strings.Join(examples, "\n")
	for _, above := range path {
		p.Warning = cmp.Or(above.Warning, p.Warning)
	}
	for _, group := range command.Groups {
		options := slices.Concat(path.options(group.Common, false), path.options(group.Rare, true))
		p.Groups = append(p.Groups, optionGroup{group.Title, options})
	}
	return p
}

// options returns all that the command uses.
func (p page) options() (all []option) {
	for _, group := range p.Groups {
		all = append(all, group.options...)
	}
	return all
}

func synopsis(path commandPath) string {
	if path.last().Action == nil {
		return path.name() + " COMMAND [options]"
	}
	return strings.TrimSpace(path.name() + " [options] " + path.last().ArgsUsage)
}

// options describes the flags that a group names.
func (p commandPath) options(names string, rare bool) (options []option) {
	for name := range strings.FieldsSeq(names) {
		flag, _ := p.flag(name)
		if flag == nil {
			panic(fmt.Sprintf("'%s' lists --%s, and has no such flag", p.name(), name))
		}
		o := p.option(flag)
		o.rare = rare
		options = append(options, o)
	}
	return options
}

func (p commandPath) option(flag ucli.Flag) option {
	o := option{Variable: variableFor(flag)}
	for _, name := range flag.Names() {
		o.Names = append(o.Names, dashed(name))
	}
	if takesValue(flag) {
		o.Placeholder = "VALUE"
	}
	if documented, ok := flag.(ucli.DocGenerationFlag); ok {
		o.Usage = documented.GetUsage()
		// A zero default means "off" or "not set", and only clutters the page.
		if text := documented.GetDefaultText(); !slices.Contains([]string{"false", "0", "0s", "0%"}, text) {
			o.Default = text
		}
	}
	o.takePlaceholder()
	if wording, found := p.last().Wording[flag.Names()[0]]; found {
		o.Usage, o.Default = wording.Usage, wording.Default
		o.takePlaceholder()
	}
	return o
}

// takePlaceholder moves the value's name out of a usage that starts with it, in backquotes.
func (o *option) takePlaceholder() {
	if rest, found := strings.CutPrefix(o.Usage, "`"); found {
		o.Placeholder, o.Usage, _ = strings.Cut(rest, "` ")
	}
}

// Synopsis is how the flag is written: "--output, -o PATH".
func (o option) Synopsis() string {
	return strings.TrimSpace(strings.Join(o.Names, ", ") + " " + o.Placeholder)
}
