package cli

import (
	"regexp"
	"strings"
	"testing"

	ucli "github.com/urfave/cli/v2"
)

func TestCompletion(t *testing.T) {
	descriptions := regexp.MustCompile("\t.*")
	for line, want := range map[string]string{
		"":                   "words send ccsds completion",
		"--data-port 7 c":    "words ccsds completion",
		"ccsds --json ":      "words put",
		"ccsds put -":        "words --peer --output --json --help --help-all --version",
		"send a --d":         "words --data-port",
		"send a ":            "files",
		"send -- -":          "files",
		"send --rate ":       "words",
		"send --into ":       "folders",
		"send --into=a":      "folders",
		"send --mode ":       "words fast safe slow",
		"send --mode=s":      "words safe slow",
		"send -o --mode s":   "files",
		"completion ":        "words bash zsh fish",
		"send --unknown --j": "words --json",
	} {
		trial := newTrial()
		send := trial.program.Root.Subcommand("send")
		send.Flags = append(send.Flags, &ucli.StringFlag{Name: "into", Usage: "`FOLDER` where"},
			&ucli.StringFlag{Name: "mode", Usage: "`MODE` how: fast, safe (usual) or slow; choose"})
		status := RunContext(t.Context(), trial.program, strings.Split("prog __complete "+line, " "))
		got := strings.Join(strings.Fields(descriptions.ReplaceAllString(trial.stdout.String(), "")), " ")
		if status != 0 || got != want || trial.saw != "" {
			t.Errorf("%q: status %d, got %q, want %q", line, status, got, want)
		}
	}
}
