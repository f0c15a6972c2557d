package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

func TestMachineThatDiesIsReportedByName(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	writeFile(t, lan.Server, "a", 2*mebibyte)
	listener := listenAs(t, host, "library3")
	send, release := throttledPush(t, lan, listener, "a")
	must(t, listener.Kill())
	release()
	send.exits(exitFailure).prints(fmt.Sprintf("library3 (%v): last heard at", host.IP), "library3: silent")
	cfdpsrv(t, lan.Server, "receipts", "--csv").succeeds().prints(fmt.Sprintf("library3,%v,silent", host.IP))
}

func TestInterruptedSenderDoesNotCallItsListenersSilent(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	writeFile(t, lan.Server, "a", 8*mebibyte)
	listeners := []command{listen(t, lan.Receivers[0]), listen(t, lan.Receivers[1])}
	send := cfdpsrv(t, lan.Server, "send", "a", slowly)
	var want []string
	for i, host := range lan.Receivers {
		listeners[i].prints("receiving")
		want = append(want, host.IP.String()+" cancelled")
	}
	awaitSent(t, lan.Server, sent(t, lan.Server).Bytes+50*kibibyte)
	if said := send.interrupt().exits(exitInterrupted).Stdout(); strings.Count(said, "cancelled") != len(want) {
		t.Errorf("want a cancelled receipt for each listener, got %q", said)
	}
	if got := storedReceipts(t, lan.Server, "a"); !slices.Equal(got, want) {
		t.Errorf("stored %q, want %q", got, want)
	}
}

func TestSenderIsToldWhichKeyItLeftOut(t *testing.T) {
	t.Parallel()
	for advice, flags := range map[string][]string{
		"send with --sign": trusting, "send with its --key-file": encrypting,
	} {
		t.Run(flags[0], func(t *testing.T) {
			lan := newLAN(t, lab.Options{Receivers: 1})
			shareKeys(t, lan)
			writeFile(t, lan.Server, "a", kibibyte)
			listen(t, lan.Receivers[0], flags...)
			send := cfdpsrv(t, lan.Server, "send", "a").exits(exitFailure).prints(advice, lan.Receivers[0].IP.String())
			if strings.Contains(send.Stderr(), "--one-way") {
				t.Errorf("it blames the network: %s", send.Stderr())
			}
			wantOnly(t, lan.Receivers[0], inbox)
		})
	}
}

func TestSenderIsToldOfANumberedCopy(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	writeFile(t, lan.Server, "plan.txt", kibibyte)
	writeFile(t, lan.Receivers[0], "inbox/plan.txt", kibibyte)
	listen(t, lan.Receivers[0])
	cfdpsrv(t, lan.Server, "send", "plan.txt", "--expect", "1").succeeds().prints("saved as plan (1).txt")
	cfdpsrv(t, lan.Server, "receipts").succeeds().prints("saved as plan (1).txt")
}
