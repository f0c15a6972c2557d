package e2e

import (
	"bytes"
	"fmt"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// pipeline runs a bash line in which $srv and $cln are the commands. It fails if any part does.
func pipeline(t *testing.T, host *lab.Host, line string) command {
	t.Helper()
	return start(t, host, "bash", "-o", "pipefail", "-c", "srv=$0 cln=$1; "+line, lab.Program(t, "cfdpsrv"),
		lab.Program(t, "cfdpcln"))
}

const (
	senderKeys   = " --sign keys/signing.key --key-file keys/shared.key"
	receiverKeys = " --trust keys/signing.pub --key-file keys/shared.key"
)

// lossyLANWithKeys has receivers that lose 3% of what is sent.
func lossyLANWithKeys(t *testing.T, receivers int) *lab.LAN {
	t.Helper()
	lan := newLAN(t, lab.Options{Receivers: receivers})
	shareKeys(t, lan)
	for _, host := range lan.Receivers {
		must(t, host.Lose(3, "udp dport 6121"))
	}
	return lan
}

// writeMixed writes noise, text and zeros in turn, each a third of the file.
func writeMixed(t *testing.T, host *lab.Host, name string, size int) []byte {
	t.Helper()
	content := writeFile(t, host, name, size)
	text := content[size/3 : size/3 : size*2/3]
	for line := 0; len(text)+40 < cap(text); line++ {
		text = fmt.Appendf(text, "line %d of the text\n", line)
	}
	clear(content[size*2/3 : size-100])
	must(t, os.WriteFile(at(host, name), content, 0o644))
	return content
}

func TestStreamReachesPipesAndFiles(t *testing.T) {
	lan := lossyLANWithKeys(t, 3)
	content := writeMixed(t, lan.Server, "a", sized(3, 12)*mebibyte+7)
	piped := pipeline(t, lan.Receivers[0], "$cln listen --stdout"+receiverKeys+" | cat >a").prints("listening")
	filed := listen(t, lan.Receivers[1], with(trusting, with(encrypting, "--count", "1")...)...)
	sender := pipeline(t, lan.Server, "cat a | $srv send - --name a --expect 3"+senderKeys)
	piped.succeeds()
	filed.succeeds()
	pipeline(t, lan.Receivers[2], "$cln get a -o -"+receiverKeys+" | cat >a").succeeds()
	sender.succeeds()
	wantFile(t, lan.Receivers[0], "a", content)
	wantFile(t, lan.Receivers[1], "inbox/a", content)
	wantFile(t, lan.Receivers[2], "a", content)
}

func TestStreamsOfNothingAndOneWay(t *testing.T) {
	lan := essentialLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	for _, c := range []struct {
		size             int
		sender, listener string
	}{{0, "--expect 1", ""}, {1, "--expect 1", ""}, {2 * mebibyte, "--one-way", "--silent"}} {
		content := writeFile(t, lan.Server, "a", c.size)
		listener := pipeline(t, host, "$cln listen --stdout "+c.listener+" >a").prints("listening")
		pipeline(t, lan.Server, "cat a | $srv send - --name a "+c.sender).succeeds()
		listener.succeeds()
		wantFile(t, host, "a", content)
	}
}

func TestPausedReaderOfAServedFileLosesNothing(t *testing.T) {
	testbed.OnlyLong(t)
	lan := lossyLANWithKeys(t, 2)
	content := writeFile(t, lan.Server, "served/a", 48*mebibyte)
	serve(t, lan.Server, with(signing, encrypting...)...)
	paused := pipeline(t, lan.Receivers[0], "$cln get a -o - --timeout 3s"+receiverKeys+" | (sleep 5; cat >a)")
	pipeline(t, lan.Receivers[1], "$cln get a -o -"+receiverKeys+" >a").succeeds()
	paused.succeeds()
	for _, host := range lan.Receivers {
		wantFile(t, host, "a", content)
	}
}

func TestPausedReaderPausesAStreamLongerThanItsBacklog(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	content := writeFile(t, lan.Server, "a", 48*mebibyte)
	paused := pipeline(t, lan.Receivers[0], "$cln listen --stdout --timeout 3s | (sleep 5; cat >a)").prints("listening")
	pipeline(t, lan.Server, "cat a | $srv send - --name a --spool 8M --expect 1").succeeds()
	paused.succeeds()
	wantFile(t, lan.Receivers[0], "a", content)
}

func TestStreamThatIdlesIsWaitedFor(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	content := writeFile(t, lan.Server, "a", mebibyte)
	listener := pipeline(t, lan.Receivers[0], "$cln listen --stdout --timeout 2s >a").prints("listening")
	pipeline(t, lan.Server, "(cat a; sleep 4; cat a) | $srv send - --name a --expect 1").succeeds()
	listener.succeeds()
	wantFile(t, lan.Receivers[0], "a", bytes.Repeat(content, 2))
}

// openStream starts a stream whose input stays open, and returns once the listener has written most of it.
func openStream(t *testing.T, lan *lab.LAN, size int, flags string) (sender, listener command, content []byte) {
	t.Helper()
	host := lan.Receivers[0]
	content = writeFile(t, lan.Server, "a", size)
	listener = pipeline(t, host, "exec $cln listen --stdout --timeout 3s >a").prints("listening")
	sender = pipeline(t, lan.Server, "exec $srv send - --name a "+flags+" < <(cat a; sleep 600)")
	eventually(t, "most of the stream is written", func() bool {
		info, err := os.Stat(at(host, "a"))
		return err == nil && info.Size() > int64(size*3/4)
	})
	return sender, listener, content
}

func TestCutStreamFails(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGINT} {
		t.Run(signal.String(), func(t *testing.T) {
			lan := newLAN(t, lab.Options{Receivers: 1})
			sender, listener, content := openStream(t, lan, 4*mebibyte, "")
			must(t, sender.Signal(signal))
			listener.exits(exitFailure)
			got, err := os.ReadFile(at(lan.Receivers[0], "a"))
			must(t, err)
			if !bytes.HasPrefix(content, got) {
				t.Error("what was written is not the start of the stream")
			}
		})
	}
}

func TestLatecomerPastTheBacklogIsToldAndGetsNothing(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	openStream(t, lan, 32*mebibyte, "--spool 8M")
	pipeline(t, lan.Receivers[1], "$cln get a -o - >a").failsWith("--spool")
	wantFile(t, lan.Receivers[1], "a", nil)
}

func TestFailingReaderGivesNoReceiptForSuccess(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	writeFile(t, lan.Server, "a", 4*mebibyte)
	listener := pipeline(t, lan.Receivers[0], "$cln listen --stdout | head -c 1000 >/dev/null").prints("listening")
	cfdpsrv(t, lan.Server, "send", "a", "--timeout",
		time.Minute.String()).exits(exitFailure).prints("the reader of the output has gone")
	listener.failsWith("the reader of the output has gone")
}

func TestSeveralPushesGoDownOnePipeInTurn(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	var all []byte
	for _, name := range []string{"a", "b", "c"} {
		all = append(all, writeFile(t, lan.Server, name, 700*kibibyte)...)
	}
	listener := pipeline(t, lan.Receivers[0], "$cln listen --stdout --count 3 >all").prints("listening")
	cfdpsrv(t, lan.Server, "send", "a", "b", "c", "--expect", "1").succeeds()
	listener.succeeds()
	wantFile(t, lan.Receivers[0], "all", all)
}
