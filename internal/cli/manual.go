package cli

import (
	"embed"
	"slices"
	"strings"
	"text/template"
	"unicode"

	ucli "github.com/urfave/cli/v2"
)

//go:embed templates
var templates embed.FS

// manualCommand is hidden, since only the release and docs/reference/commands.md need it.
func manualCommand(program Program) *Command {
	return &Command{
		Name: "manual", Usage: "print the manual", ArgsUsage: "man|markdown", hidden: true,
		Action: func(call *ucli.Context) error { return render(program, call) },
	}
}

// render prints the template that a command's one argument names.
func render(program Program, call *ucli.Context) error {
	name, choices := call.Args().First(), argumentChoices(program.Root.Subcommand(call.Command.Name))
	if call.NArg() != 1 || !slices.Contains(choices, name) {
		return Usagef("%s takes one of %s", call.Command.Name, strings.Join(choices, ", "))
	}
	parsed, err := template.New(name).Funcs(template.FuncMap{
		"roff": escapeRoff, "markdown": markdownEscapes.Replace, "sentence": sentence, "upper": strings.ToUpper,
		"anchor": func(name string) string { return strings.ReplaceAll(name, " ", "-") },
	}).ParseFS(templates, "templates/"+name)
	if err != nil {
		return err
	}
	return parsed.Execute(program.Stdout, newManual(program))
}

// manual is what the templates print.
type manual struct {
	Name, Version, Date string
	Root                page
	Globals             []option
	Sections            []manualSection

	// firstWith has the first command that describes a flag in just those words. It is empty for a global flag.
	firstWith map[string]string
}

// manualSection sorts a command's flags by where they are first described.
type manualSection struct {
	Page     page
	Globals  []option // described among the global flags
	Own      []option // all the others
	New      []option // of Own, those that no command above describes
	Repeated []repeatedOptions
	Ignored  []option // declared by the command, and not used
}

// repeatedOptions are described under an earlier command.
type repeatedOptions struct {
	Command string
	Options []option
}

func newManual(program Program) *manual {
	root := commandPath{program.Root}
	m := &manual{
		Name: root.name(), Version: program.Version, Date: commitDate(), Root: pageOf(root),
		firstWith: map[string]string{},
	}
	for _, flag := range program.Root.Flags {
		o := root.option(flag)
		m.Globals, m.firstWith[o.text()] = append(m.Globals, o), ""
	}
	m.addCommandsBelow(root)
	return m
}

func (m *manual) addCommandsBelow(parent commandPath) {
	for _, command := range visibleCommands(parent.last()) {
		path := append(slices.Clip(parent), command)
		section := manualSection{Page: pageOf(path)}
		section.Page.Warning = command.Warning // once is enough here
		for _, o := range section.Page.options() {
			m.place(&section, o)
		}
		for _, flag := range command.Flags {
			if !slices.Contains(command.Listed(), flag.Names()[0]) {
				section.Ignored = append(section.Ignored, path.option(flag))
			}
		}
		m.Sections = append(m.Sections, section)
		m.addCommandsBelow(path)
	}
}

func (m *manual) place(s *manualSection, o option) {
	first, described := m.firstWith[o.text()]
	if described && first == "" {
		s.Globals = append(s.Globals, o)
		return
	}
	s.Own = append(s.Own, o)
	if !described {
		s.New, m.firstWith[o.text()] = append(s.New, o), s.Page.Name
		return
	}
	i := slices.IndexFunc(s.Repeated, func(r repeatedOptions) bool { return r.Command == first })
	if i < 0 {
		i, s.Repeated = len(s.Repeated), append(s.Repeated, repeatedOptions{Command: first})
	}
	s.Repeated[i].Options = append(s.Repeated[i].Options, o)
}

// text is all that the manual says of a flag.
func (o option) text() string {
	return o.Synopsis() + "\n" + o.Usage + "\n" + o.Default
}

var (
	markdownEscapes = strings.NewReplacer(`\`, `\\`, "|", `\|`, "<", `\<`, "*", `\*`, "$", `\$`, "~", `\~`)
	roffEscapes     = strings.NewReplacer(
		`\`, `\e`, "-", `\-`, "'", `\(aq`, `"`, `\(dq`, "~", `\(ti`, "\n.", "\n"+`\&.`)
)

// escapeRoff keeps commands fit to be pasted, and a leading dot from being a request.
func escapeRoff(text string) string {
	return roffEscapes.Replace("\n" + text)[1:]
}

func sentence(usage string) string {
	letters := []rune(usage + ".")
	letters[0] = unicode.ToUpper(letters[0])
	return string(letters)
}
