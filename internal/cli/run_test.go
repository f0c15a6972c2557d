package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	ucli "github.com/urfave/cli/v2"
)

// trial is a small program, and what became of one run of it.
type trial struct {
	program        Program
	stdout, stderr strings.Builder
	saw            string
	arguments      []string
	result         error
}

func newTrial() *trial {
	t := new(trial)
	var rate Rate
	var meta Pairs
	record := func(c *ucli.Context) error {
		t.arguments = c.Args().Slice()
		t.saw = fmt.Sprint(c.Command.Name, t.arguments)
		for _, name := range []string{"json", "data-port", "output", "rate", "meta", "peer"} {
			if c.IsSet(name) {
				t.saw += fmt.Sprintf(" %s=%v", name, c.Generic(name))
			}
		}
		return t.result
	}
	send := &Command{
		Name: "send", Usage: "push files", ArgsUsage: "PATH...", Action: record,
		Examples: []Example{{"Keep braces", "prog send {{a}}"}},
		Flags: []ucli.Flag{
			&ucli.StringFlag{Name: "output", Aliases: []string{"o"}},
			&ucli.GenericFlag{Name: "rate", Aliases: []string{"r"}, Value: &rate, Usage: "`RATE` how fast to send"},
			&ucli.GenericFlag{Name: "meta", Aliases: []string{"m"}, Value: &meta},
		},
		Groups: []FlagGroup{
			{Title: "Sending", Common: "rate json", Rare: "data-port"}, {Title: "Files", Rare: "output meta"},
		},
		Wording: map[string]Wording{"json": {Usage: "print the receipts"}},
	}
	put := &Command{
		Name: "put", Usage: "put a file", Action: record,
		Flags:  []ucli.Flag{&ucli.StringSliceFlag{Name: "peer", Required: true}, &ucli.BoolFlag{Name: "output"}},
		Groups: []FlagGroup{{Title: "Link", Common: "peer output json"}},
	}
	t.program = Program{Version: "1.2", Stdout: &t.stdout, Stderr: &t.stderr, Root: &Command{
		Name: "prog", Usage: "try things", Examples: []Example{{"Send a file", "prog send a"}},
		Flags: []ucli.Flag{&ucli.BoolFlag{Name: "json"}, &ucli.IntFlag{Name: "data-port", Value: 6121}},
		Subcommands: []*Command{
			send, {Name: "ccsds", Usage: "go to space", Warning: "Beware.", Subcommands: []*Command{put}},
		},
	}}
	return t
}

func (t *trial) run(ctx context.Context, line string) int {
	return RunContext(ctx, t.program, strings.Fields("prog "+line))
}

func TestFlagsStandAnywhere(t *testing.T) {
	for line, want := range map[string]string{
		"send a --rate 1M b --json":             "send[a b] json=true rate=1M",
		"--rate 1M --json send a":               "send[a] json=true rate=1M",
		"-o send send send":                     "send[send] output=send",
		"send - -o - --data-port=7":             "send[-] data-port=7 output=-",
		"send a -- --json -- -h":                "send[a --json -- -h]",
		"send help h":                           "send[help h]",
		"send --json false":                     "send[false] json=true",
		"send --json=false -o a --output=--":    "send[] json=false output=--",
		"send -m a=1,b=2 --meta c=3 -r 1234567": "send[] rate=1234567 meta=a=1,b=2 c=3",
		"--peer a,b ccsds --json put --peer c":  "put[] json=true peer=[a,b c]",
		"--output ccsds put --peer=a":           "put[] output=true peer=[a]",
	} {
		trial := newTrial()
		status := trial.run(t.Context(), line)
		if status != 0 || trial.saw != want {
			t.Errorf("%s: status %d, saw %q, want %q\n%s", line, status, trial.saw, want, &trial.stderr)
		}
	}
}

func TestVariablesFillInForFlags(t *testing.T) {
	t.Setenv("CFDP_DATA_PORT", "9")
	t.Setenv("CFDP_JSON", "")
	t.Setenv("CFDP_META", "from=variable")
	t.Setenv("CFDP_RATE", "fast")
	trial := newTrial()
	trial.run(t.Context(), "send --rate 1k --meta from=flag")
	if want := "send[] data-port=9 rate=1k meta=from=flag"; trial.saw != want {
		t.Errorf("saw %q, want %q", trial.saw, want)
	}
	trial = newTrial()
	status := trial.run(t.Context(), "send")
	if status != 2 || !strings.Contains(trial.stderr.String(), `"fast" for CFDP_RATE`) {
		t.Errorf("status %d: %s", status, &trial.stderr)
	}
}

func TestBadUsage(t *testing.T) {
	for line, want := range map[string]string{
		"":                        "missing command: use one of send, ccsds, completion\nsee 'prog --help'",
		"ccsds":                   "missing command: use one of put\nsee 'prog ccsds --help'",
		"--rate 1M":               "missing command",
		"sned a":                  `unknown command "sned": did you mean send?`,
		"--rate 1M sned":          `unknown command "sned"`,
		"help sned":               `unknown command "sned"`,
		"zzz":                     `unknown command "zzz": use one of send, ccsds`,
		"send --rat 1M":           "unknown flag --rat: did you mean --rate?",
		"--rtae 1M send":          "unknown flag --rtae: did you mean --rate?",
		"send --zzz":              "unknown flag --zzz\n",
		"send --peer a":           "--peer does not apply to 'prog send'",
		"send --rate":             "--rate needs a value",
		"send -r 5MB":             `bad value "5MB" for -r: "MB" could mean bytes`,
		"send --data-port x":      `bad value "x" for --data-port: want a whole number`,
		"send --json=maybe":       `bad value "maybe" for --json: want true or false`,
		"ccsds put":               "--peer is required",
		"send -m a=1 --meta a=2 ": `bad value "a=2" for --meta: key "a" is given twice`,
	} {
		trial := newTrial()
		status := trial.run(t.Context(), line)
		if status != 2 || !strings.HasPrefix(trial.stderr.String(), "prog: "+want) || trial.saw != "" ||
			trial.stdout.Len() > 0 {
			t.Errorf("%q: status %d, stderr %q, want %q", line, status, &trial.stderr, want)
		}
	}
}

func TestExitStatus(t *testing.T) {
	interrupted, cancel := context.WithCancel(t.Context())
	cancel()
	for _, test := range []struct {
		ctx    context.Context
		result error
		status int
		stderr string
	}{
		{t.Context(), errors.New("no \x1b[2J"), 1, "prog: no \\x1b[2J\n"},
		{t.Context(), ucli.Exit("odd", 9), 1, "prog: odd\n"},
		{t.Context(), fmt.Errorf("a: %w", Usagef("b")), 2, "prog: a: b\nsee 'prog send --help'\n"},
		{interrupted, context.Canceled, 130, "prog: interrupted\n"},
		{interrupted, nil, 0, ""},
	} {
		trial := newTrial()
		trial.result = test.result
		if status := trial.run(test.ctx, "send"); status != test.status || trial.stderr.String() != test.stderr {
			t.Errorf("%v: status %d, stderr %q", test.result, status, &trial.stderr)
		}
	}
}

func FuzzCommandLine(f *testing.F) {
	f.Add("--rate 1M send a -o - -- b")
	f.Add("ccsds --peer=a put ---x -= help")
	f.Fuzz(func(t *testing.T, line string) {
		trial := newTrial()
		status := trial.run(t.Context(), line)
		if status != 0 && status != 2 || (status == 2) != (trial.stderr.Len() > 0) || status == 2 && trial.saw != "" {
			t.Fatalf("status %d, saw %q, stderr %q", status, trial.saw, &trial.stderr)
		}
		trial = newTrial()
		if status := newTrial().run(t.Context(), completeWord+" "+line); status != 0 {
			t.Fatalf("completing gave status %d", status)
		}
		trial.run(t.Context(), "send -- "+line)
		if !slices.Equal(trial.arguments, strings.Fields(line)) {
			t.Fatalf("after --, the arguments became %q", trial.arguments)
		}
	})
}
