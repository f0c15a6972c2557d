package cli

import (
	"strings"
	"testing"
)

func TestHelpHasExamplesThenTheCommonFlags(t *testing.T) {
	const start = `Push files.
Usage: prog send [options] PATH...

EXAMPLES:
  # Keep braces
  prog send {{a}}

SENDING:
`
	const short = start + `  --rate, -r RATE  how fast to send (default: auto)
  --json           print the receipts

For every option, see 'prog send --help-all'.
`
	const long = start + `  --rate, -r RATE     how fast to send (default: auto)
  --json              print the receipts
  --data-port VALUE   (default: 6121)

FILES:
  --output, -o VALUE
  --meta, -m VALUE

Options may stand anywhere on the line. One that is left out is read from its
variable: --rate from CFDP_RATE. --version prints the version.
`
	for line, want := range map[string]string{
		"send --help": short, "help send": short, "-h send": short, "send a --oops -h": short,
		"send --help-all": long, "--help-all send -h": long,
		"send --version": "prog 1.2\n",
	} {
		trial := newTrial()
		if status := trial.run(t.Context(), line); status != 0 || trial.stdout.String() != want || trial.saw != "" {
			t.Errorf("%s: status %d, got:\n%s\nwant:\n%s", line, status, &trial.stdout, want)
		}
	}
}

func TestHelpListsCommandsAndRepeatsAWarningFromAbove(t *testing.T) {
	for line, want := range map[string]string{
		"help": "  send        push files\n", "--help": "prog send a\n", "ccsds put --help": "Put a file.\nBeware.\n",
	} {
		trial := newTrial()
		if status := trial.run(t.Context(), line); status != 0 || !strings.Contains(trial.stdout.String(), want) {
			t.Errorf("%s: status %d, want %q in:\n%s", line, status, want, &trial.stdout)
		}
	}
}

func TestAFlagThatIsNotListedIsStillParsed(t *testing.T) {
	trial := newTrial()
	trial.run(t.Context(), "ccsds put --help-all")
	if strings.Contains(trial.stdout.String(), "data-port") {
		t.Errorf("it is listed in:\n%s", &trial.stdout)
	}
	trial = newTrial()
	if status := trial.run(t.Context(), "ccsds put --peer a --data-port 7"); status != 0 {
		t.Errorf("status %d: %s", status, &trial.stderr)
	}
}

func TestManualKeepsTextAsText(t *testing.T) {
	for format, want := range map[string]string{"man": "\n" + `\&.a|b \(aq\-\e`, "markdown": `.a\|b '-\\`} {
		trial := newTrial()
		trial.program.Root.Subcommand("ccsds").Subcommand("put").Description = `.a|b '-\`
		status, text := trial.run(t.Context(), "manual "+format), trial.stdout.String()
		if status != 0 || !strings.Contains(text, want) {
			t.Errorf("%s: status %d, %s\n%s", format, status, &trial.stderr, text)
		}
	}
}

func TestManualSaysWhatIsSharedOnce(t *testing.T) {
	const link = "- As for [prog ccsds put](#prog-ccsds-put): `--peer`, `--output`\n"
	for format, counts := range map[string]map[string]int{
		"man":      {"CFDP_DATA_PORT": 1, "Beware.": 1, "CFDP_PEER": 2},
		"markdown": {"CFDP_DATA_PORT": 1, "Beware.": 1, "CFDP_PEER": 1, link: 1},
	} {
		trial := newTrial()
		ccsds := trial.program.Root.Subcommand("ccsds")
		get := *ccsds.Subcommand("put")
		get.Name = "get"
		ccsds.Subcommands = append(ccsds.Subcommands, &get)
		trial.run(t.Context(), "manual "+format)
		for part, want := range counts {
			if got := strings.Count(trial.stdout.String(), part); got != want {
				t.Errorf("%s has %q %d times, want %d:\n%s", format, part, got, want, &trial.stdout)
			}
		}
	}
}
