package e2e

import (
	"fmt"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

func TestOneWayParityRepairsLoss(t *testing.T) {
	const size = 2 * mebibyte
	lan := newLAN(t, lab.Options{Receivers: 2})
	content := writeFile(t, lan.Server, "update", size)
	must(t, lan.Server.Drop(""))
	var listeners []command
	for _, host := range lan.Receivers {
		must(t, host.Lose(10, ""))
		listeners = append(listeners, listen(t, host, "--silent", "--count", "1"))
	}
	cfdpsrv(t, lan.Server, "send", "update", "--one-way", "--fec", "40%", "--rate",
		"20M").succeeds().prints("unconfirmed")
	for i, host := range lan.Receivers {
		listeners[i].succeeds()
		wantFile(t, host, "inbox/update", content)
	}
	if cost := float64(sent(t, lan.Server).Bytes) / size; cost < 1.4 || cost > 1.6 {
		t.Errorf("sent %.2f times the file, want 1.4 and headers", cost)
	}
}

func TestRepeatMakesUpForAMissedPass(t *testing.T) {
	const size = 2 * mebibyte
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, content := lan.Receivers[0], writeFile(t, lan.Server, "update", size)
	must(t, lan.Server.Drop(""))
	must(t, host.Drop(fmt.Sprintf("meta l4proto udp quota until %d bytes", size/2)))
	listener := listen(t, host, "--silent", "--count", "1")
	send := cfdpsrv(t, lan.Server, "send", "update", "--one-way", "--fec", "0%", "--repeat", "3", "--rate", "12M")
	listener.succeeds()
	wantFile(t, host, "inbox/update", content)
	send.succeeds()
	if cost := float64(sent(t, lan.Server).Bytes) / size; cost < 3 || cost > 3.5 {
		t.Errorf("sent %.2f times the file, want 3 and headers", cost)
	}
}

func TestSilentListenerSendsNothing(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, content := lan.Receivers[0], writeFile(t, lan.Server, "a", 200*kibibyte)
	listener := listen(t, host, "--silent", "--count", "1")
	// This sender asks for answers, and says what to do when it gets none.
	cfdpsrv(t, lan.Server, "send", "a").exits(exitFailure).prints("nobody answered", "--one-way")
	listener.succeeds()
	wantFile(t, host, "inbox/a", content)
	if count := datagramsSent(t, host); count > 0 {
		t.Errorf("sent %d datagrams", count)
	}
}
