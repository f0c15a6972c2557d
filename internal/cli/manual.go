package cli

import (
	"embed"
	"strings"
	"text/template"
	"unicode"

	ucli "github.com/urfave/cli/v2"
)

//go:embed templates
var templates embed.FS

// manualCommand is hidden, since only the release and docs/reference/commands.md need it.
func manualCommand(app *ucli.App) *ucli.Command {
	return &ucli.Command{
		Name: "manual", ArgsUsage: "man|markdown", Hidden: true,
		Action: func(call *ucli.Context) error { return render(app, call) },
	}
}

// render prints the template that a command's one argument names.
func render(app *ucli.App, call *ucli.Context) error {
	name, err := chosenArgument(call)
	if err != nil {
		return err
	}
	parsed, err := template.New(name).Funcs(template.FuncMap{
		"roff": escapeRoff, "markdown": markdownEscapes.Replace, "sentence": sentence, "upper": strings.ToUpper,
	}).ParseFS(templates, "templates/"+name)
	if err != nil {
		return err
	}
	pages := pagesFrom(app, rootPath(app))
	return parsed.Execute(app.Writer, struct {
		page
		Version, Date string
		Below         []page
	}{pages[0], app.Version, commitDate(), pages[1:]})
}

var (
	markdownEscapes = strings.NewReplacer(`\`, `\\`, "|", `\|`, "<", `\<`, "*", `\*`, "$", `\$`, "~", `\~`)
	roffEscapes     = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, `"`, `\(dq`, "~", `\(ti`, "\n.", "\n"+`\&.`)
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
