package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

func TestExecRunsOnceWithTheSendersWordsAsText(t *testing.T) {
	const name, note = `-n $(touch spliced); 'a' "b"`, "`touch spliced` && touch spliced | $HOME *"
	lan := essentialLAN(t, lab.Options{Receivers: 1})
	sender, receiver := guardedLAN(t, lan)
	host, content := lan.Receivers[0], writeFile(t, lan.Server, "a", 300*kibibyte)
	listen(t, host, with(receiver, "--exec", `cp "$CFDP_FILE_PATH" seen &&
		printf '%s\n' "$CFDP_FILE_NAME" "$CFDP_META_RELEASE_NOTE" "$CFDP_FILE_SIZE $CFDP_FILE_CHANGED $CFDP_FILE_SENDER" >> log`)...)
	want := ""
	for _, changed := range []bool{true, false} {
		cfdpsrv(t, lan.Server, with(sender, "send", "a", "--name", name, "--meta", "release-note="+note, "--repeat",
			"2", "--expect", "1")...).succeeds()
		want += fmt.Sprintf("%s\n%s\n%d %v %v\n", name, note, len(content), changed, lan.Server.IP)
		wantFile(t, host, "log", []byte(want))
	}
	wantFile(t, host, "seen", content)
	wantOnly(t, host, inbox, name)
	if _, err := os.Stat(at(host, "spliced")); err == nil {
		t.Error("the shell ran the sender's words")
	}
}

func TestExecFailureShowsInTheReceipts(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	shareKeys(t, lan)
	content := writeFile(t, lan.Server, "tree/a", mebibyte)
	listen(t, lan.Receivers[0], with(encrypting, "--exec", `test -f "$CFDP_FILE_PATH/a"`)...)
	failing := listen(t, lan.Receivers[1], with(encrypting, "--count", "1", "--exec", "echo ran >> log; exit 7")...)
	sendToAll(t, lan, with(encrypting, "tree")...).exits(exitFailure).prints("--exec command failed: exit status 7")
	failing.exits(exitFailure)
	wantFile(t, lan.Receivers[1], "inbox/tree/a", content)
	wantFile(t, lan.Receivers[1], "log", []byte("ran\n"))
	want := []string{lan.Receivers[0].IP.String() + " delivered", lan.Receivers[1].IP.String() + " failed"}
	if got := storedReceipts(t, lan.Server, "tree"); !slices.Equal(got, want) {
		t.Errorf("stored %q, want %q", got, want)
	}
}

func TestSlowExecIsWaitedForAndLosesNoOtherPush(t *testing.T) {
	testbed.OnlyLong(t)
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	writeFile(t, lan.Server, "slow", kibibyte)
	content := writeFile(t, lan.Server, "next", 8*mebibyte)
	listen(t, host, "--timeout", "3s", "--exec-untrusted", "--exec",
		`[ "$CFDP_FILE_NAME" = next ] || sleep 8; echo "$CFDP_FILE_NAME" >> log`)
	cfdpsrv(t, lan.Server, "send", "slow", "next").succeeds()
	wantFile(t, host, "log", []byte("slow\nnext\n"))
	wantFile(t, host, "inbox/next", content)
}

func TestExecRunsOnceForEachVersionOnACarousel(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	writeFile(t, lan.Server, "tree/a", 100*kibibyte)
	listener := listen(t, host, "--count", "2", "--exec-untrusted", "--exec", `ls "$CFDP_FILE_PATH" >> log`)
	cfdpsrv(t, lan.Server, "send", "tree", "--carousel", "--one-way")
	listener.prints("verified")
	awaitSent(t, lan.Server, mebibyte)
	writeFile(t, lan.Server, "b", kibibyte)
	must(t, os.Rename(at(lan.Server, "b"), at(lan.Server, "tree/b")))
	listener.succeeds()
	wantFile(t, host, "log", []byte("a\na\nb\n"))
	wantOnly(t, host, inbox, "tree")
}

func TestExecNeedsKeysOrAnOptOut(t *testing.T) {
	host := newLAN(t, lab.Options{}).Server
	for line, want := range map[string]string{
		"listen --dir in --exec true":                  "add --trust or --key-file",
		"listen --dir in --exec-untrusted":             "is for --exec",
		"listen --stdout --exec true --exec-untrusted": "needs a file",
	} {
		cfdpcln(t, host, strings.Fields(line)...).exits(exitUsage).prints(want)
	}
}
