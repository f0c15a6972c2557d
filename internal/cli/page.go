package cli

import (
	"fmt"
	"slices"
	"strings"

	ucli "github.com/urfave/cli/v2"
)

// Example is one entry of a page's EXAMPLES section.
type Example struct {
	Purpose string
	Command string
}

// Examples returns the text for a command's CustomHelpTemplate or the app's CustomAppHelpTemplate,
// which [Run] reads as examples and not as a template.
func Examples(examples ...Example) string {
	var entries []string
	for _, example := range examples {
		entries = append(entries, fmt.Sprintf("# %s\n%s", example.Purpose, example.Command))
	}
	return strings.Join(entries, "\n\n")
}

// Unlist keeps global flags out of the help and the completions of a command that has no use for them.
// They are still parsed, so that the command can say why they do nothing.
func Unlist(app *ucli.App, command *ucli.Command, flags ...string) {
	if app.Metadata == nil {
		app.Metadata = map[string]any{}
	}
	app.Metadata[unlistedKey(command)] = flags
}

func unlistedKey(command *ucli.Command) string { return fmt.Sprintf("unlisted in %p", command) }

// page is what help, the manual and completion know of one command.
type page struct {
	Name, Usage, Synopsis, Description, Examples string
	Commands                                     []*ucli.Command
	Options, Globals                             []option
}

// option describes a flag.
type option struct {
	Names                                 []string // with their dashes
	Placeholder, Usage, Default, Variable string
}

func pageOf(app *ucli.App, path commandPath) page {
	command := path.last()
	p := page{
		Name: path.name(), Usage: command.Usage, Synopsis: synopsis(path), Description: strings.TrimSpace(command.Description),
		Examples: command.CustomHelpTemplate, Commands: visibleCommands(command),
	}
	unlisted, _ := app.Metadata[unlistedKey(command)].([]string)
	for _, flag := range path.flags() {
		name := flag.Names()[0]
		if _, depth := path.flag(name); depth > 0 {
			p.Options = append(p.Options, optionOf(flag))
		} else if !slices.Contains(unlisted, name) {
			p.Globals = append(p.Globals, optionOf(flag))
		}
	}
	return p
}

// pagesFrom returns the page of a command, and those of all below it.
func pagesFrom(app *ucli.App, path commandPath) []page {
	pages := []page{pageOf(app, path)}
	for _, child := range pages[0].Commands {
		pages = append(pages, pagesFrom(app, append(slices.Clip(path), child))...)
	}
	return pages
}

func synopsis(path commandPath) string {
	if path.last().Action == nil {
		return path.name() + " COMMAND [options]"
	}
	return strings.TrimSpace(path.name() + " [options] " + path.last().ArgsUsage)
}

func optionOf(flag ucli.Flag) option {
	o := option{Variable: variableFor(flag)}
	for _, name := range flag.Names() {
		o.Names = append(o.Names, dashed(name))
	}
	if takesValue(flag) {
		o.Placeholder = "VALUE"
	}
	documented, ok := flag.(ucli.DocGenerationFlag)
	if !ok {
		return o
	}
	if parts := strings.Split(documented.GetUsage(), "`"); len(parts) > 2 {
		o.Placeholder = parts[1]
	}
	o.Usage = strings.ReplaceAll(documented.GetUsage(), "`", "")
	// A zero default means "off" or "not set", and only clutters the page.
	if text := documented.GetDefaultText(); !slices.Contains([]string{"false", "0", "0s", "0%"}, text) {
		o.Default = text
	}
	return o
}

// Synopsis is how the flag is written: "--output, -o PATH".
func (o option) Synopsis() string {
	return strings.TrimSpace(strings.Join(o.Names, ", ") + " " + o.Placeholder)
}
