package e2e

import (
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

func TestBadUsageExitsWithTwo(t *testing.T) {
	host := essentialLAN(t, lab.Options{}).Server
	for line, want := range map[string]string{
		"cfdpsrv":                                  "missing command",
		"cfdpsrv sned a":                           "did you mean send",
		"cfdpsrv serve":                            "one folder",
		"cfdpsrv send":                             "at least one file",
		"cfdpsrv send a --rate fast":               "--rate",
		"cfdpsrv send a --expect 0":                "--expect",
		"cfdpsrv send a --one-way --expect 2":      "--one-way",
		"cfdpsrv send a b --name c":                "--name",
		"cfdpcln get":                              "one name",
		"cfdpcln get a --port 70000":               "--port",
		"cfdpcln get a --silent":                   "does not apply",
		"cfdpcln ls --group 10.77.0.1":             "multicast",
		"cfdpcln listen":                           "--dir",
		"cfdpcln listen --dir a --on-exists merge": "rename, replace or skip",
	} {
		words := strings.Fields(line)
		start(t, host, lab.Program(t, words[0]), words[1:]...).exits(exitUsage).prints(want, "--help")
	}
	wantOnly(t, host, ".")
}

func TestHelpHasExamples(t *testing.T) {
	host := newLAN(t, lab.Options{}).Server
	for _, line := range []string{"cfdpsrv", "cfdpsrv serve", "cfdpsrv send", "cfdpcln", "cfdpcln get",
		"cfdpcln listen", "cfdpcln ls"} {
		words := strings.Fields(line + " --help")
		help := start(t, host, lab.Program(t, words[0]), words[1:]...).succeeds().Stdout()
		if _, examples, _ := strings.Cut(help, "EXAMPLES:"); !strings.Contains(examples, line) {
			t.Errorf("no example of %s in:\n%s", line, help)
		}
		for row := range strings.Lines(help) {
			if len(row) > 81 {
				t.Errorf("%s --help has a row of over 80 columns: %s", line, row)
			}
		}
	}
}

func TestVariablesStandInForFlags(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, content := lan.Receivers[0], writeFile(t, lan.Server, "served/a", 10*kibibyte)
	serve(t, lan.Server, "--port", "7000", "--data-port", "7001", "--group", "239.255.0.9")
	get := start(t, host, "env", "CFDP_PORT=7000", "CFDP_DATA_PORT=7001", "CFDP_GROUP=239.255.0.9", "CFDP_JSON=1",
		"CFDP_OUTPUT=overridden",
		lab.Program(t, "cfdpcln"), "get", "a", "-o", "b").succeeds()
	wantFile(t, host, get.onlyEvent("done").Path, content)
	wantOnly(t, host, ".", "b")
	start(t, lan.Server, "env", "CFDP_RATE=fast", lab.Program(t, "cfdpsrv"), "serve",
		served).exits(exitUsage).prints("CFDP_RATE")
}
