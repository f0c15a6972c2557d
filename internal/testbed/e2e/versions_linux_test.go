package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

func TestListenersInALoopTakeEachPushOnce(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	quick, slow := lan.Receivers[0], lan.Receivers[1]
	parts := [][]byte{writeFile(t, lan.Server, "1", 50*kibibyte), writeFile(t, lan.Server, "2", 50*kibibyte)}
	const loop = "for n in 1 2; do $cln listen --stdout > $n || exit; done"
	send := pipeline(t, lan.Server, "for n in 1 2; do cat $n | $srv send - --name part --expect 2 --timeout 1h || exit; done")
	// The first push stays on offer for the slow machine while the quick one listens for the second.
	ahead := pipeline(t, quick, loop).prints("has had the push of part already")
	pipeline(t, slow, loop).succeeds()
	ahead.succeeds()
	send.succeeds()
	for i, part := range parts {
		wantFile(t, quick, fmt.Sprint(i+1), part)
		wantFile(t, slow, fmt.Sprint(i+1), part)
	}
}

func TestAgainTakesAPushThatTheMachineHasHad(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, content := lan.Receivers[0], writeFile(t, lan.Server, "a", 10*kibibyte)
	cfdpsrv(t, lan.Server, "send", "a", "--expect", "9", "--timeout", "1h")
	cfdpcln(t, host, "listen", "-o", "inbox/first").succeeds()
	cfdpcln(t, host, "listen", "-o", "inbox/second").prints("--again takes it once more").interrupt().exits(exitInterrupted)
	cfdpcln(t, host, "listen", "-o", "inbox/third", "--again").succeeds()
	wantOnly(t, host, inbox, "first", "third")
	wantFile(t, host, "inbox/third", content)
}

func TestOlderJobThatStillWaitsReplacesNoNewerVersion(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	older, newer := writeFile(t, lan.Server, "older", kibibyte), writeFile(t, lan.Server, "newer", kibibyte)
	serve(t, lan.Server)
	listener := listen(t, host, with(replacing, "--count", "2")...)
	cfdpsrv(t, lan.Server, "submit", "older", "--name", "a", "--expect", "9", "--timeout", "1h").succeeds()
	awaitContent(t, host, "inbox/a", older)
	cfdpsrv(t, lan.Server, "submit", "newer", "--name", "a", "--expect", "1", "--wait").succeeds()
	listener.succeeds()

	listener = listen(t, host, replacing...)
	// The older job is announced all the while.
	cfdpsrv(t, lan.Server, "submit", "newer", "--name", "b", "--wait").succeeds()
	listener.interrupt().succeeds()
	wantFile(t, host, "inbox/a", newer)

	// It was on offer still, and one who asks for it can go back.
	listen(t, host, with(replacing, "--count", "1", "--again")...).succeeds()
	wantFile(t, host, "inbox/a", older)
}

func TestOlderPushThatWasMissedReplacesNoNewerVersion(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	writeFile(t, lan.Server, "older", kibibyte)
	newer := writeFile(t, lan.Server, "newer", kibibyte)
	cfdpsrv(t, lan.Server, "send", "older", "--name", "a", "--expect", "9", "--timeout", "1h").prints("sending to")
	listener := listen(t, host, with(replacing, "--count", "1", "--match", "version=2")...)
	cfdpsrv(t, lan.Server, "send", "newer", "--name", "a", "--expect", "1", "--meta", "version=2").succeeds()
	listener.succeeds()
	listen(t, host, replacing...).prints("a later push of it")
	wantFile(t, host, "inbox/a", newer)
}

func TestReplayIsRefusedThoughTheNewerVersionsCommandDidNotSucceed(t *testing.T) {
	t.Parallel()
	for name, ending := range map[string]struct {
		line   string
		status int
	}{"it failed": {"false", exitFailure}, "the listener died in it": {"kill -KILL $PPID", 128 + 9}} {
		t.Run(name, func(t *testing.T) {
			lan := newLAN(t, lab.Options{Receivers: 2})
			shareKeys(t, lan)
			host, f := lan.Receivers[0], newForger(t, lan.Receivers[1])
			writeFile(t, lan.Server, "older", kibibyte)
			newer, tape := writeFile(t, lan.Server, "newer", kibibyte), capture(t, lan.Receivers[1], dataPort)
			cfdpsrv(t, lan.Server, with(signing, "send", "older", "--name", "a", "--one-way")...).succeeds()
			packets, flags := tape.stop(), with(trusting, replacing...)
			listener := listen(t, host, with(flags, "--count", "1", "--exec", ending.line)...)
			cfdpsrv(t, lan.Server, with(signing, "send", "newer", "--name", "a", "--one-way")...).succeeds()
			listener.exits(ending.status)

			listener = listen(t, host, flags...)
			for _, packet := range packets {
				f.emit(packet, dataGroup)
			}
			listener.prints("a replay").interrupt().succeeds()
			wantFile(t, host, "inbox/a", newer)
		})
	}
}

func TestUnchangedPushMakesNoFurtherCopy(t *testing.T) {
	t.Parallel()
	for kind, inside := range map[string]string{"file": "", "folder": "/inner/b"} {
		t.Run(kind, func(t *testing.T) {
			lan := newLAN(t, lab.Options{Receivers: 1})
			host := lan.Receivers[0]
			listen(t, host)
			push := func() command { return cfdpsrv(t, lan.Server, "send", "a", "--expect", "1").succeeds() }
			first := writeFile(t, lan.Server, "a"+inside, kibibyte)
			push()
			push()
			wantOnly(t, host, inbox, "a")

			second := writeFile(t, lan.Server, "a"+inside, 2*kibibyte)
			push()
			push().prints("there already, as a (1)")
			wantOnly(t, host, inbox, "a", "a (1)")
			wantFile(t, host, "inbox/a"+inside, first)
			wantFile(t, host, "inbox/a (1)"+inside, second)
		})
	}
}

func TestGetNamesBothServersThatDifferOverAName(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	servers := []*lab.Host{lan.Server, lan.Receivers[1]}
	for _, host := range servers {
		writeFile(t, host, "served/a", 4*mebibyte)
		serve(t, host, slowly)
	}
	warning, err := cfdpcln(t, lan.Receivers[0], "get", "a").WaitLine("choose with --server", patience)
	must(t, err)
	for _, host := range servers {
		if !strings.Contains(warning.Text, host.IP.String()+":") {
			t.Errorf("%q lacks %v", warning.Text, host.IP)
		}
	}
}

func TestCarouselLeavesACopyThatWasEditedHere(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	writeFile(t, lan.Server, "w/a", kibibyte)
	next := func() []byte {
		content := writeFile(t, lan.Server, "next", kibibyte)
		must(t, os.Rename(at(lan.Server, "next"), at(lan.Server, "w/b")))
		return content
	}
	next()
	listen(t, host)
	send := cfdpsrv(t, lan.Server, "send", "w", "--carousel", "--rate", "1M").prints("delivered")
	awaitContent(t, host, "inbox/w/b", next())
	eventually(t, "the second version is confirmed", func() bool {
		return strings.Count(send.Stdout(), "delivered") >= 2
	})
	edited := writeFile(t, host, "inbox/w/a", 2*kibibyte)
	awaitContent(t, host, "inbox/w (1)/b", next())
	wantFile(t, host, "inbox/w/a", edited)
}

func TestCommandThatFailedIsToldOfAChangeUntilItSucceeds(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	writeFile(t, lan.Server, "a", kibibyte)
	for _, status := range []int{1, 0, 0} {
		listener := listen(t, host, "--count", "1", "--exec-untrusted", "--exec",
			fmt.Sprint("echo $CFDP_FILE_CHANGED >> told; exit ", status))
		cfdpsrv(t, lan.Server, "send", "a").exits(status)
		listener.exits(status)
	}
	wantFile(t, host, "told", []byte("true\ntrue\nfalse\n"))
}

func TestSubmitWarnsOfAnEarlierJobOfTheSameName(t *testing.T) {
	host := newLAN(t, lab.Options{}).Server
	writeFile(t, host, "a", kibibyte)
	serve(t, host)
	if first := cfdpsrv(t, host, "submit", "a", "--expect", "9").succeeds(); first.Stderr() != "" {
		t.Errorf("the first job drew %q", first.Stderr())
	}
	cfdpsrv(t, host, "submit", "a", "--quiet").succeeds().prints("'cfdpsrv cancel 1' ends it")
}
