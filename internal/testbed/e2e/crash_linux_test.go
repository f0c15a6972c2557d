package e2e

import (
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

func TestClientStoppedForLongerThanItsTimeoutCarriesOn(t *testing.T) {
	lan, content := crashLAN(t, 1)
	serve(t, lan.Server, crashRate)
	gets := getEverywhere(t, lan, "a", "--timeout", "2s")
	awaitSent(t, lan.Server, crashSize/2)
	must(t, gets[0].Signal(syscall.SIGSTOP))
	time.Sleep(5 * time.Second)
	must(t, gets[0].Signal(syscall.SIGCONT))
	wantEverywhere(t, lan, gets, "a", content)
}

func TestDataIsSyncedBeforeEachRecordAndBeforeTheFinalName(t *testing.T) {
	lan, content := crashLAN(t, 1)
	if output, err := exec.CommandContext(t.Context(), "strace", "-o", os.DevNull, "true").CombinedOutput(); err != nil {
		t.Skipf("strace does not run here: %v %s", err, output)
	}
	host := lan.Receivers[0]
	serve(t, lan.Server, crashRate)
	// With -z a call is printed whole, when it has succeeded.
	start(t, host, "strace", "-f", "-y", "-z", "--seccomp-bpf", "-e", "trace=fsync,/^rename", "-o", "trace",
		lab.Program(t, "cfdpcln"), "get", "a").succeeds()
	wantFile(t, host, "a", content)
	trace, err := os.ReadFile(at(host, "trace"))
	must(t, err)
	synced, renames := false, 0
	for line := range strings.Lines(string(trace)) {
		if strings.Contains(line, "fsync(") && strings.Contains(line, partOfA) {
			synced = true
		} else if strings.Contains(line, " rename") && strings.Contains(line, ".cfdp-") {
			if !synced {
				t.Errorf("no sync of the data came before %s", line)
			}
			synced, renames = false, renames+1
		}
	}
	if renames < 2 {
		t.Errorf("want a record and the final name in:\n%s", trace)
	}
}

func TestDiskThatFillsUnderGetLeavesNothing(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	smallInbox(t, host)
	writeFile(t, lan.Server, "served/a", 900*kibibyte)
	serve(t, lan.Server, "--rate=2M")
	get := cfdpcln(t, host, "get", "a", "-o", inbox)
	eventually(t, "there is a record", func() bool {
		_, err := os.Stat(at(host, "inbox/"+recordOfA))
		return err == nil
	})
	writeFile(t, host, "inbox/other", 300*kibibyte)
	get.exits(exitFailure).prints("inbox/a", "free some space")
	wantOnly(t, host, inbox, "other")
}
