package cli

import (
	"strings"
	"testing"

	ucli "github.com/urfave/cli/v2"
)

func warningsOf(t testing.TB, line string, environment ...string) string {
	t.Helper()
	call, err := parse(newTrial().program, strings.Fields(line))
	if err != nil {
		t.Fatal(err)
	}
	return strings.Join(call.ineffective("trust key-file", environment), "\n")
}

func TestAnUnknownVariableIsWarnedOfWithTheLikelyName(t *testing.T) {
	for name, likely := range map[string]string{
		"CFDP_RAET": "CFDP_RATE", "CFDP_DATAPORT": "CFDP_DATA_PORT", "CFDP_DATA-PORT": "CFDP_DATA_PORT",
		"cfdp_rate": "CFDP_RATE", "CFTP_RATE": "CFDP_RATE", "CDFP_TRUST": "CFDP_TRUST",
		"CFDP_TRUSTED_KEYS": "CFDP_TRUST", "CFDP_KEY": "CFDP_KEY_FILE",
		"CFDP_COLOUR": "", "CFDP_": "", "CFDP_O": "", // a short flag has no variable
	} {
		want := "the variable " + name + " is unknown, and has no effect"
		if likely != "" {
			want += "; did you mean " + likely + "?"
		}
		if got := warningsOf(t, "send", name+"=secret"); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestVariablesThatAreMeantForOthersCauseNoWarning(t *testing.T) {
	if got := warningsOf(t, "send", "CFDP_RATE=1M", "CFDP_PEER=a", "CFDP_PEER=", "CFDP_TRUST=a", "CFDP_FILE_NAME=a",
		"CFDP_META_KIND=", "CFDP_TEST_NO_SKIP=1", "CFTP_HOME=a", "SFTP_RATE=1", "RATE=", `=C:=C:\`); got != "" {
		t.Error(got)
	}
}

func TestAnEmptySettingIsWarnedOfUnlessAFlagTakesItsPlace(t *testing.T) {
	for line, want := range map[string]string{
		"send":               "CFDP_RATE is empty, and so has no effect",
		"send --rate 1M":     "",
		"send -r 1M -o=":     "-o is empty, and so has no effect",
		"send -r 1M -o=file": "",
	} {
		if got := warningsOf(t, line, "CFDP_RATE="); got != want {
			t.Errorf("%s: got %q, want %q", line, got, want)
		}
	}
}

func TestAWarningIsPrintedSafelyAndTheCommandRuns(t *testing.T) {
	t.Setenv("CFDP_RAET\x1b", "1M")
	trial := newTrial()
	status, said := trial.run(t.Context(), "send a"), trial.stderr.String()
	if status != 0 || trial.saw != "send[a]" || !strings.Contains(said, "warning: the variable CFDP_RAET") ||
		strings.Contains(said, "\x1b") {
		t.Errorf("status %d, saw %q, said %q", status, trial.saw, said)
	}
}

func FuzzUnknownVariable(f *testing.F) {
	f.Add("CFDP_RAET")
	f.Add("cfdp-data-port")
	f.Fuzz(func(t *testing.T, name string) {
		name, _, _ = strings.Cut(name, "=")
		warnings := warningsOf(t, "send", name+"=1")
		if _, likely, found := strings.Cut(warnings, name+" is unknown, and has no effect; did you mean "); found {
			if again := warningsOf(t, "send", strings.TrimSuffix(likely, "?")+"=1"); again != "" {
				t.Fatalf("%s, and then %s", warnings, again)
			}
		}
	})
}

func TestAFlagThatTheCommandDoesNotUseIsWarnedOf(t *testing.T) {
	var rate, port, sign string
	program := Program{Root: &Command{
		Name:  "tool",
		Flags: []ucli.Flag{Text("rate", &rate, "", ""), Text("port", &port, "", ""), Text("sign", &sign, "", "")},
		Subcommands: []*Command{{
			Name: "merge", Groups: []FlagGroup{{Rare: "port"}}, Explains: "sign",
			Action: func(*ucli.Context) error { return nil },
		}},
	}}
	t.Setenv("CFDP_RATE", "1M") // it may be meant for another command
	for line, want := range map[string]string{
		"merge --port 1 --sign a": "",
		"--rate 1M merge":         "--rate has no effect on 'tool merge'",
	} {
		call, err := parse(program, strings.Fields(line))
		if got := strings.Join(call.ineffective("", nil), "\n"); err != nil || got != want {
			t.Errorf("%s: got %q, want %q: %v", line, got, want, err)
		}
	}
}
