package cli

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	ucli "github.com/urfave/cli/v2"
)

// completeWord is the first argument when a shell's script asks. The scripts know no flags, so they never go stale.
const completeWord = "__complete"

func completionCommand(program Program) *Command {
	name := program.Root.Name
	return &Command{
		Name: "completion", Usage: "print a shell's script for completing commands and options",
		ArgsUsage: "bash|zsh|fish",
		Examples: []Example{
			{"In ~/.bashrc", fmt.Sprintf("source <(%s completion bash)", name)},
			{"In ~/.zshrc, after compinit", fmt.Sprintf("source <(%s completion zsh)", name)},
			{"In ~/.config/fish/config.fish", name + " completion fish | source"},
		},
		Action: func(call *ucli.Context) error { return render(program, call) },
	}
}

// argumentChoices returns the words that an ArgsUsage such as "bash|zsh" lists, or nil for any other kind.
func argumentChoices(command *Command) []string {
	if !strings.Contains(command.ArgsUsage, "|") || strings.Contains(command.ArgsUsage, " ") {
		return nil
	}
	return strings.Split(command.ArgsUsage, "|")
}

// completion is what may stand at the cursor.
type completion struct {
	kind    string   // "files" or "folders", which the shell lists itself, or "words"
	choices []string // each may have a tab and a description after it
}

// printCompletion prints the kind, and then the choices for the last word, one a line.
func printCompletion(program Program, words []string) {
	if len(words) == 0 {
		words = []string{""}
	}
	found, typed := complete(program.Root, words[:len(words)-1], words[len(words)-1])
	fmt.Fprintln(program.Stdout, found.kind)
	for _, choice := range found.choices {
		if strings.HasPrefix(choice, typed) {
			fmt.Fprintln(program.Stdout, choice)
		}
	}
}

// complete also returns the part of word that the choices replace.
func complete(root *Command, before []string, word string) (_ completion, typed string) {
	call := &invocation{path: commandPath{root}}
	rest := call.descend(before)
	_ = call.readWords(rest, false) // the line is not finished, so mistakes are expected
	p := pageOf(call.path)
	found := completion{kind: "words"}
	switch {
	case call.awaited != nil:
		return valuesOf(call.path.option(call.awaited)), word
	case strings.HasPrefix(word, "-") && !slices.Contains(rest, "--"):
		name, value, hasValue := splitFlag(word)
		if flag, _ := call.path.flag(name); flag != nil && hasValue {
			return valuesOf(call.path.option(flag)), value
		}
		for _, o := range p.options() {
			found.choices = append(found.choices, o.Names[0]+"\t"+o.Usage)
		}
		found.choices = append(found.choices,
			"--help\tshow examples and the common options", "--help-all\tshow every option",
			"--version\tprint the version")
	case len(p.Commands) > 0:
		for _, command := range p.Commands {
			found.choices = append(found.choices, command.Name+"\t"+command.Usage)
		}
	case argumentChoices(call.path.last()) != nil:
		found.choices = argumentChoices(call.path.last())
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
	list := choiceList.FindStringSubmatch(remark.ReplaceAllString(o.Usage, ""))
	if list != nil && found.kind == "words" {
		found.choices = append(strings.Split(list[1], ", "), list[2])
	}
	return found
}
