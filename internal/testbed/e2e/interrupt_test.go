package e2e

import (
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// slowly makes a few mebibytes outlast the test.
const slowly = "--rate=1M"

func awaitRecords(t *testing.T, lan *lab.LAN, record string) {
	t.Helper()
	for _, host := range lan.Receivers {
		eventually(t, host.Name+" has saved something", func() bool { return savedBytes(host, record) > 0 })
	}
}

func TestInterruptedGetLeavesTheOldFile(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	writeFile(t, lan.Server, "served/a", 8*mebibyte)
	old := writeFile(t, lan.Receivers[0], "a", 100)
	server := serve(t, lan.Server, slowly)
	get := cfdpcln(t, lan.Receivers[0], "get", "a").prints("receiving")
	orphan := cfdpcln(t, lan.Receivers[1], "get", "a", "--timeout", "3s").prints("receiving")
	awaitRecords(t, lan, recordOfA)
	get.interrupt().exits(exitInterrupted).prints("interrupted")
	wantFile(t, lan.Receivers[0], "a", old)
	wantOnly(t, lan.Receivers[0], ".", "a", partOfA, recordOfA)

	server.interrupt().succeeds()
	orphan.exits(exitFailure).prints("no progress", "kept for the next try")
	wantOnly(t, lan.Receivers[1], ".", partOfA, recordOfA)
}

func TestInterruptedPushLeavesOnlyHiddenFiles(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	writeFile(t, lan.Server, "a", 8*mebibyte)
	leaver, stayer := listen(t, lan.Receivers[0]), listen(t, lan.Receivers[1])
	send := cfdpsrv(t, lan.Server, "send", "a", slowly)
	awaitRecords(t, lan, "inbox/"+recordOfA)
	leaver.prints("receiving").interrupt().exits(exitInterrupted)
	wantOnly(t, lan.Receivers[0], inbox, partOfA, recordOfA)
	send.prints("the receiver was stopped")

	send.interrupt().exits(exitInterrupted).prints("interrupted")
	stayer.prints("the sender gave up").interrupt().succeeds()
	wantOnly(t, lan.Receivers[1], inbox, partOfA, recordOfA)
}
