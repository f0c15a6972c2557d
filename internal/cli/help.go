package cli

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	ucli "github.com/urfave/cli/v2"
)

const helpTemplate = `NAME:
   {{.Name}}{{with .Usage}} - {{.}}{{end}}

USAGE:
   {{.Synopsis}}
{{with .Description}}
DESCRIPTION:
   {{.}}
{{end}}{{with .Commands}}
COMMANDS:{{range .}}
   {{.}}{{end}}
{{end}}{{range .FlagGroups}}
{{.Title}}:{{range .Flags}}
   {{.}}{{end}}
{{end}}{{with .Variables}}
ENVIRONMENT:
   {{.}}
{{end}}`

// Example is one entry of a help page's EXAMPLES section.
type Example struct {
	Purpose string
	Command string
}

// Examples returns a help page that ends in these examples, for a command's CustomHelpTemplate
// or the app's CustomAppHelpTemplate. Only [Run] can show it.
func Examples(examples ...Example) string {
	var section strings.Builder
	section.WriteString("\nEXAMPLES:")
	for _, example := range examples {
		fmt.Fprintf(&section, "\n   # %s\n   %s\n", example.Purpose, indented(example.Command))
	}
	// Quoted, so that braces in an example are not taken for template actions.
	return fmt.Sprintf("%s{{%q}}", helpTemplate, section.String())
}

type helpPage struct {
	Name, Usage, Synopsis, Description, Variables string
	Commands                                      []string
	FlagGroups                                    []flagGroup
}

type flagGroup struct {
	Title string
	Flags []string
}

func printHelp(w io.Writer, path commandPath) {
	command := path.last()
	page := helpPage{
		Name:        path.name(),
		Usage:       command.Usage,
		Synopsis:    indented(cmp.Or(command.UsageText, synopsis(path))),
		Description: indented(command.Description),
	}
	for _, child := range command.Subcommands {
		if !child.Hidden {
			page.Commands = append(page.Commands, strings.Join(child.Names(), ", ")+"\t"+child.Usage)
		}
	}
	for _, flag := range path.flags() {
		if isVisible(flag) {
			page.addFlag(groupTitle(path, flag), flag)
		}
	}
	for _, group := range page.FlagGroups {
		alignFlags(group.Flags, helpColumns(w))
	}
	ucli.HelpPrinter(w, cmp.Or(command.CustomHelpTemplate, helpTemplate), page)
}

func synopsis(path commandPath) string {
	if path.last().Action == nil {
		return path.name() + " COMMAND [options]"
	}
	return strings.TrimSpace(path.name() + " [options] " + path.last().ArgsUsage)
}

func groupTitle(path commandPath, flag ucli.Flag) string {
	if categorized, ok := flag.(ucli.CategorizableFlag); ok && categorized.GetCategory() != "" {
		return strings.ToUpper(categorized.GetCategory())
	}
	if _, depth := path.flag(flag.Names()[0]); depth == 0 {
		return "GLOBAL OPTIONS"
	}
	return "OPTIONS"
}

func (p *helpPage) addFlag(title string, flag ucli.Flag) {
	if p.Variables == "" {
		p.Variables = fmt.Sprintf("Every option is also a variable: %s is %s.", dashed(flag.Names()[0]), variableFor(flag))
	}
	// A zero default means "off" or "not set", and only clutters the page.
	line := flag.String()
	for _, zero := range []string{"false", "0", "0s", "0%"} {
		line = strings.TrimRight(strings.TrimSuffix(line, "(default: "+zero+")"), " ")
	}
	for i := range p.FlagGroups {
		if group := &p.FlagGroups[i]; group.Title == title {
			group.Flags = append(group.Flags, line)
			return
		}
	}
	p.FlagGroups = append(p.FlagGroups, flagGroup{title, []string{line}})
}

func indented(text string) string {
	return strings.ReplaceAll(strings.TrimSpace(text), "\n", "\n   ")
}
