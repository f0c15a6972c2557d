package e2e

import (
	"os"
	"syscall"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// smallInbox mounts a disk of one mebibyte, in the tests' own mount namespace.
func smallInbox(t *testing.T, host *lab.Host) {
	t.Helper()
	must(t, os.Mkdir(at(host, inbox), 0o755))
	must(t, syscall.Mount("tmpfs", at(host, inbox), "tmpfs", 0, "size=1m"))
	t.Cleanup(func() { must(t, syscall.Unmount(at(host, inbox), syscall.MNT_DETACH)) })
}

func TestDiskTooSmall(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	smallInbox(t, host)
	writeFile(t, lan.Server, "served/big", 2*mebibyte)
	server := serve(t, lan.Server)
	cfdpcln(t, host, "get", "big", "-o", inbox).failsWith("inbox/big", "disk is full", "free some space")
	server.interrupt().succeeds()

	listener := listen(t, host, "--count", "1")
	cfdpsrv(t, lan.Server, "send", "served/big").exits(exitFailure).prints("disk is full", host.IP.String())
	listener.failsWith("inbox/big", "disk is full")
	wantOnly(t, host, inbox)
}

func TestDiskFillsDuringTheTransfer(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	host := lan.Receivers[0]
	smallInbox(t, host)
	writeFile(t, lan.Server, "a", 800*kibibyte)
	listener := listen(t, host, "--count", "1")
	cfdpsrv(t, lan.Server, "send", "a", "--expect", "2", "--gather", "1h")
	eventually(t, "the listener has made room for the file", func() bool {
		entries, err := os.ReadDir(at(host, inbox))
		if err != nil || len(entries) == 0 {
			return false
		}
		info, err := entries[0].Info()
		return err == nil && info.Size() > 0
	})
	writeFile(t, host, "inbox/other", 600*kibibyte)
	listen(t, lan.Receivers[1]) // the sender starts once both are present
	listener.exits(exitFailure).prints("no space left", "free some space")
	wantOnly(t, host, inbox, "other")
}
