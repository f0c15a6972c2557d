package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

func TestRestartedListenerIsCountedOnce(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	restarted, late := lan.Receivers[0], lan.Receivers[1]
	content := writeFile(t, lan.Server, "a", 10*kibibyte)
	send := cfdpsrv(t, lan.Server, "send", "a", "--expect", "2", "--timeout", "1h", "--json")
	listen(t, restarted, "--count", "1").succeeds()
	listen(t, restarted, "--count", "1").prints("has had the push of a already").interrupt()
	// A second delivery to one machine is no second machine either.
	listen(t, restarted, "--count", "1", "--again").succeeds()
	listen(t, late)
	if e := send.succeeds().onlyEvent("sent"); e.Delivered != 2 {
		t.Errorf("got %+v", e)
	}
	wantFile(t, late, "inbox/a", content)
	want := []string{restarted.IP.String() + " delivered", late.IP.String() + " delivered"}
	if got := storedReceipts(t, lan.Server, "a"); !slices.Equal(got, want) {
		t.Errorf("stored %q, want %q", got, want)
	}
}

func TestClonesAreCountedApart(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	content := writeFile(t, lan.Server, "a", 10*kibibyte)
	send := cfdpsrv(t, lan.Server, "send", "a", "--expect", "2", "--timeout", "1h")
	// Each sees its own home at one path, and the second starts with the state that the first has left.
	clone := fmt.Sprintf(`HOME=%s unshare --uts --mount sh -ec 'hostname clone; mount --bind . ~; cd; exec "$0" listen --dir inbox --count 1' $cln`,
		lan.Receivers[0].Home)
	pipeline(t, lan.Receivers[0], clone).succeeds()
	must(t, os.CopyFS(at(lan.Receivers[1], ".local"), os.DirFS(at(lan.Receivers[0], ".local"))))
	pipeline(t, lan.Receivers[1], clone).succeeds()
	send.succeeds().prints("2 of 2 confirmed")
	for _, host := range lan.Receivers {
		send.prints(fmt.Sprintf("clone (%v)", host.IP))
		wantFile(t, host, "inbox/a", content)
	}
}

func TestDestinationsOnOneHostAreCountedApart(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, content := lan.Receivers[0], writeFile(t, lan.Server, "a", 10*kibibyte)
	var listeners []command
	for _, to := range []string{"--dir one --count 1", "--dir two --count 1", "-o three", "-o four", "--stdout > five",
		"--stdout > six"} {
		listeners = append(listeners, pipeline(t, host, "$cln listen "+to).prints("listening"))
	}
	cfdpsrv(t, lan.Server, "send", "a", "--expect", "6", "--gather", "1h").succeeds().prints("6 of 6 confirmed")
	for i, name := range []string{"one/a", "two/a", "three", "four", "five", "six"} {
		listeners[i].succeeds()
		wantFile(t, host, name, content)
	}
}

func TestPushFailsForAMachineThatBeganThoughExpectIsMet(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	content := writeFile(t, lan.Server, "a", 10*kibibyte)
	failing := listenAs(t, lan.Receivers[0], "broken", "--count", "1", "--exec-untrusted", "--exec", "false")
	send := cfdpsrv(t, lan.Server, "send", "a", "--expect", "1", "--timeout", "1h")
	failing.exits(exitFailure)
	listen(t, lan.Receivers[1])
	send.exits(exitFailure).prints("1 of 2 confirmed (broken: failed)")
	wantFile(t, lan.Receivers[1], "inbox/a", content)
}

func TestBusyListenerIsWaitedFor(t *testing.T) {
	const files = 80 // more than a listener works on at once
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, contents := lan.Receivers[0], map[string][]byte{}
	for i := range files {
		contents[fmt.Sprint(i)] = writeFile(t, lan.Server, fmt.Sprint("many/", i), 100)
	}
	start(t, host, "mkfifo", "gate").succeeds()
	listener := listen(t, host, "--exec-untrusted", "--exec", "[ ! -p gate ] || { echo paused; cat gate; rm gate; }")
	send := pipeline(t, lan.Server, "$srv send many/*")
	listener.prints("paused")
	// This takes as long as a sender waits for those who say nothing.
	cfdpsrv(t, lan.Server, "send", "many/0", "--to", "absent").exits(exitFailure).prints("nobody answered")
	pipeline(t, host, ": > gate").succeeds()
	if said := send.succeeds().Stderr(); strings.Contains(said, "nobody") {
		t.Errorf("the listener was taken for absent: %s", said)
	}
	for name, content := range contents {
		wantFile(t, host, "inbox/"+name, content)
	}
}
