package e2e

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

func TestSecretKeysAreNeverHandedOut(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, flags := lan.Receivers[0], []string{"--sign", "served/keys/signing.key"}
	pipeline(t, lan.Server, "$srv keygen served/keys && cp served/keys/signing.key served/copy").succeeds()
	serve(t, lan.Server, flags...)
	for _, name := range []string{"keys/signing.key", "keys/shared.key", "copy"} {
		cfdpcln(t, host, "get", name).exits(exitFailure)
		cfdpsrv(t, lan.Server, with(flags, "send",
			"served/"+name)...).exits(exitFailure).prints("cannot send served/"+name, "never sent")
	}
	if got, want := listedNames(t, host), []string{"keys/signing.pub"}; !slices.Equal(got, want) {
		t.Errorf("listed %q, want %q", got, want)
	}
	cfdpcln(t, host, "get", "keys").succeeds()
	wantOnly(t, host, ".", "keys")
	wantOnly(t, host, "keys", "signing.pub")
}

func TestStateIsNeverHandedOut(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	writeFile(t, lan.Server, "served/tree/a", kibibyte)
	cfdpsrv(t, lan.Server, "serve", served, "--state", "served/state.db").failsWith("under the served folder")
	server := serve(t, lan.Server, stateFlag)
	must(t, os.Link(at(lan.Server, "state.db"), at(lan.Server, "served/tree/linked")))
	cfdpcln(t, host, "get", "tree/linked").exits(exitFailure)
	cfdpcln(t, host, "get", "tree").succeeds()
	wantOnly(t, host, ".", "tree")
	wantOnly(t, host, "tree", "a")
	server.prints("the sender's own state").interrupt().succeeds()
	cfdpsrv(t, lan.Server, "send", "state.db", stateFlag).failsWith("state.db", "never sent")
}

func TestUnknownAndEmptyVariablesDrawAWarning(t *testing.T) {
	host := newLAN(t, lab.Options{}).Server
	must(t, os.Mkdir(at(host, served), 0o755))
	const listener, server = "$cln listen --dir inbox", "$srv serve served"
	for _, c := range []struct{ setting, line, want string }{
		{"CFDP_TRUSTS=a", listener, "CFDP_TRUSTS is unknown, and has no effect; did you mean CFDP_TRUST?"},
		{"CFDP_TRSUT=a", listener, "did you mean CFDP_TRUST?"},
		{"cfdp_trust=a", listener, "did you mean CFDP_TRUST?"},
		{"CFDP_TRUST=", listener, "CFDP_TRUST is empty"},
		{"CFDP_KEYFILE=a", server, "CFDP_KEYFILE is unknown, and has no effect; did you mean CFDP_KEY_FILE?"},
		{"CFDP_SIGN=", server, "CFDP_SIGN is empty"},
	} {
		must(t, pipeline(t, host, c.setting+" "+c.line).prints(c.want).Kill())
	}
	// One environment may serve both programs.
	if said := pipeline(t, host, "CFDP_SIGN=a "+listener).prints("listening").Stderr(); strings.Contains(said,
		"CFDP_SIGN") {
		t.Errorf("the sender's variable draws a warning: %s", said)
	}
}

func TestListenerFirstSaysWhoseFilesItTakes(t *testing.T) {
	lan := newLAN(t, lab.Options{})
	shareKeys(t, lan)
	for want, flags := range map[string][]string{
		"from anybody": nil,
		"from senders that sign with a trusted key": trusting,
		"from senders that have the shared key":     encrypting,
		"the shared key and sign with a trusted":    with(trusting, encrypting...),
	} {
		if first, _, _ := strings.Cut(listen(t, lan.Server, flags...).Stderr(), "\n"); !strings.Contains(first, want) {
			t.Errorf("%q lacks %q", first, want)
		}
	}
}

func TestNumbersAreDecimal(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	writeFile(t, lan.Server, "a", kibibyte)
	listener := listen(t, lan.Receivers[0], "--data-port", "07001", "--count", "1")
	send := cfdpsrv(t, lan.Server, "send", "a", "--data-port", "7001", "--expect", "012", "--timeout", "1h")
	listener.succeeds()
	send.interrupt().exits(exitInterrupted).prints("1 of 12 confirmed")
	cfdpsrv(t, lan.Server, "send", "a", "--expect", "0x10").exits(exitUsage).prints("whole number")
}

func TestRecipientsAreReadAsPeopleWriteThem(t *testing.T) {
	t.Parallel()
	for name, list := range map[string]string{
		"table":      "Owner,Computer name,Floor\r\nJo Park,LAB-7,2\r\n",
		"semicolons": "\ufeffhost;owner\r\nlab-7;\"Park, Jo\"\r\n",
		"heading":    "Hostname\nlab-7\n",
		"quoted":     "\"lab-7\"\r\n",
		"padded":     "010.077.001.001\n",
	} {
		t.Run(name, func(t *testing.T) {
			longUnlessNamed(t, "table", "padded")
			lan := newLAN(t, lab.Options{Receivers: 2})
			content := writeFile(t, lan.Server, "a", kibibyte)
			must(t, os.WriteFile(at(lan.Server, "list.csv"), []byte(list), 0o644))
			listenAs(t, lan.Receivers[0], "lab-7")
			listenAs(t, lan.Receivers[1], "jo")
			cfdpsrv(t, lan.Server, "send", "a", "--to-file", "list.csv").succeeds().prints("1 of 1 confirmed")
			wantFile(t, lan.Receivers[0], "inbox/a", content)
			wantOnly(t, lan.Receivers[1], inbox)
		})
	}
}

func TestUnclearRecipientsAreRefusedBeforeAnythingIsSent(t *testing.T) {
	host := newLAN(t, lab.Options{}).Server
	writeFile(t, host, "a", kibibyte)
	for list, want := range map[string]string{
		"lab-7,Jo Park\n": "if the file is a table",
		"lab-*\n":         "no range, pattern",
		"10.77.1.1-9\n":   "no range, pattern",
		"# nobody\n":      "name no machine",
	} {
		must(t, os.WriteFile(at(host, "list"), []byte(list), 0o644))
		cfdpsrv(t, host, "send", "a", "--to-file", "list").exits(exitUsage).prints(want)
	}
	cfdpsrv(t, host, "send", "a", "--to", "10.77.1.0/24").exits(exitUsage).prints("list each")
	cfdpsrv(t, host, "send", "a", "--to", "").exits(exitUsage).prints("--to")
	if count := datagramsSent(t, host); count > 0 {
		t.Errorf("sent %d datagrams", count)
	}
}
