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
		"ccsds put -":        "words --peer --output --json --help --version",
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
		send := trial.app.Command("send")
		send.Flags = append(send.Flags, &ucli.StringFlag{Name: "into", Usage: "a `FOLDER`"},
			&ucli.StringFlag{Name: "mode", Usage: "the `MODE`: fast, safe (usual) or slow; choose"})
		Unlist(trial.app, trial.app.Command("ccsds").Command("put"), "data-port")
		status := run(t.Context(), trial.app, strings.Split("prog __complete "+line, " "))
		got := strings.Join(strings.Fields(descriptions.ReplaceAllString(trial.stdout.String(), "")), " ")
		if status != 0 || got != want || trial.saw != "" {
			t.Errorf("%q: status %d, got %q, want %q", line, status, got, want)
		}
	}
}

func TestManualKeepsTextAsText(t *testing.T) {
	for format, want := range map[string]string{"man": "\n" + `\&.a|b \(aq\-\e`, "markdown": `.a\|b '-\\`} {
		trial := newTrial()
		trial.app.Command("ccsds").Command("put").Description = `.a|b '-\`
		status, text := trial.run(t.Context(), "manual "+format), trial.stdout.String()
		if status != 0 || !strings.Contains(text, want) || strings.Count(text, "CFDP_DATA_PORT") != 1 || !strings.Contains(text, "CFDP_PEER") {
			t.Errorf("%s: status %d, %s\n%s", format, status, &trial.stderr, text)
		}
	}
}
