package cli

import (
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	ucli "github.com/urfave/cli/v2"
)

// completeWord is the first argument when a shell's script asks. The scripts know no flags, so they never go stale.
const completeWord = "__complete"

func completionCommand(app *ucli.App) *ucli.Command {
	command := &ucli.Command{
		Name: "completion", Usage: "print the script that completes commands and options in a shell", ArgsUsage: "bash|zsh|fish",
		CustomHelpTemplate: Examples(
			Example{"In ~/.bashrc", fmt.Sprintf("source <(%s completion bash)", app.Name)},
			Example{"In ~/.zshrc, after compinit", fmt.Sprintf("source <(%s completion zsh)", app.Name)},
			Example{"In ~/.config/fish/config.fish", app.Name + " completion fish | source"},
		),
		Action: func(call *ucli.Context) error { return render(app, call) },
	}
	var globals []string
	for _, flag := range app.Flags {
		globals = append(globals, flag.Names()[0])
	}
	Unlist(app, command, globals...)
	return command
}

// chosenArgument returns a command's one argument, which its ArgsUsage must list, as in "bash|zsh".
func chosenArgument(call *ucli.Context) (string, error) {
	choices := strings.Split(call.Command.ArgsUsage, "|")
	if call.NArg() != 1 || !slices.Contains(choices, call.Args().First()) {
		return "", Usagef("%s takes one of %s", call.Command.Name, strings.Join(choices, ", "))
	}
	return call.Args().First(), nil
}

// completion is what may stand at the cursor.
type completion struct {
	kind    string   // "files" or "folders", which the shell lists itself, or "words"
	choices []string // each may have a tab and a description after it
}

// printCompletion prints the kind, and then the choices for the last word, one a line.
func printCompletion(w io.Writer, app *ucli.App, words []string) {
	if len(words) == 0 {
		words = []string{""}
	}
	found, typed := complete(app, words[:len(words)-1], words[len(words)-1])
	fmt.Fprintln(w, found.kind)
	for _, choice := range found.choices {
		if strings.HasPrefix(choice, typed) {
			fmt.Fprintln(w, choice)
		}
	}
}

// complete also returns the part of word that the choices replace.
func complete(app *ucli.App, before []string, word string) (_ completion, typed string) {
	call := &invocation{path: rootPath(app)}
	rest := call.descend(before)
	_ = call.readWords(rest, false) // the line is not finished, so mistakes are expected
	p := pageOf(app, call.path)
	found := completion{kind: "words"}
	switch {
	case call.awaited != nil:
		return valuesOf(optionOf(call.awaited)), word
	case strings.HasPrefix(word, "-") && !slices.Contains(rest, "--"):
		name, value, hasValue := splitFlag(word)
		if flag, _ := call.path.flag(name); flag != nil && hasValue {
			return valuesOf(optionOf(flag)), value
		}
		for _, o := range slices.Concat(p.Options, p.Globals) {
			found.choices = append(found.choices, o.Names[0]+"\t"+o.Usage)
		}
		found.choices = append(found.choices, "--help\tshow the options and examples", "--version\tprint the version")
	case len(p.Commands) > 0:
		for _, command := range p.Commands {
			found.choices = append(found.choices, command.Name+"\t"+command.Usage)
		}
	case strings.Contains(call.path.last().ArgsUsage, "|"):
		found.choices = strings.Split(call.path.last().ArgsUsage, "|")
	default:
		placeholder, _, _ := strings.Cut(call.path.last().ArgsUsage, " ")
		found.kind = kindOf(placeholder)
	}
	return found, word
}

func kindOf(placeholder string) string {
	switch strings.TrimSuffix(placeholder, "...") {
	case "FILE", "PATH", "SOCKET", "KEY":
		return "files"
	case "DIR", "FOLDER", "[FOLDER]":
		return "folders"
	}
	return "words"
}

var (
	remark = regexp.MustCompile(` \([^)]*\)`)
	// choiceList matches the end of a usage such as "if a name is taken: rename, replace or skip".
	choiceList = regexp.MustCompile(`: ((?:\w+, )*\w+),? or (\w+)(?:;|$)`)
)

func valuesOf(o option) completion {
	found := completion{kind: kindOf(o.Placeholder)}
	if list := choiceList.FindStringSubmatch(remark.ReplaceAllString(o.Usage, "")); list != nil && found.kind == "words" {
		found.choices = append(strings.Split(list[1], ", "), list[2])
	}
	return found
}
