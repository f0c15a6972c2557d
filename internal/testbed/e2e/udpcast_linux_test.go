package e2e

// What udp-sender and udp-receiver do beyond udpcast.

import (
	"fmt"
	"os"
	"syscall"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

func writeParts(r udpcastRoom, count int) (parts [][]byte) {
	for n := range count {
		parts = append(parts, writeFile(r.t, r.Server, fmt.Sprint("p", n+1), 400_000+n))
	}
	return parts
}

func TestAMachineThatIsAheadTakesNoPartitionTwice(t *testing.T) {
	r := ourUdpcastRoom(t, 2)
	parts, quick, slow := writeParts(r, 2), r.Receivers[0], r.Receivers[1]
	ahead := r.run(quick, "udp-receiver --nokbd >p1 && udp-receiver --nokbd --portb 9000 2>second >p2")
	behind := r.run(slow, `udp-receiver --nokbd | (until [ -e go ]; do sleep 0.1; done; cat >p1) && udp-receiver --nokbd >p2`)
	sender := r.run(r.Server, "for i in 1 2; do udp-sender --nokbd --min-receivers 2 --file p$i || exit; done")
	r.run(quick, "until grep -qs waiting second; do sleep 0.1; done; sleep 1").succeeds()
	writeFile(t, slow, "go", 0)
	for _, c := range []command{sender, ahead, behind} {
		c.succeeds()
	}
	for _, host := range r.Receivers {
		wantFile(t, host, "p1", parts[0])
		wantFile(t, host, "p2", parts[1])
	}
}

func TestAMachineThatMissesAPartitionTakesNoOtherInItsPlace(t *testing.T) {
	t.Parallel()
	for missed := range 2 {
		t.Run(fmt.Sprint("part ", missed+1), func(t *testing.T) {
			r := ourUdpcastRoom(t, 2)
			parts, late := writeParts(r, 3), r.Receivers[1]
			r.run(r.Receivers[0], "for i in 1 2 3; do udp-receiver --nokbd >p$i; done")
			sender := r.run(r.Server, fmt.Sprintf(`for i in 1 2 3; do
				echo part $i; cat p$i | udp-sender --nokbd --min-receivers $((i == %d ? 1 : 2)); done`, missed+1))
			for n, part := range parts {
				if n == missed {
					sender.prints(fmt.Sprint("part ", n+2))
					r.run(late, "udp-receiver --nokbd >out").exits(1).prints(fmt.Sprint("has missed part ", n+1))
					part = []byte{}
				} else {
					r.run(late, "udp-receiver --nokbd >out").succeeds()
				}
				wantFile(t, late, "out", part)
			}
			sender.succeeds()
		})
	}
}

func TestHoweverAScriptRunsItsSendersTheyAreOneSeries(t *testing.T) {
	t.Parallel()
	const send = "udp-sender --nokbd --min-receivers 1"
	for name, line := range map[string]string{
		"subshells":              "(cat p1 | %[1]s; :); (cat p2 | %[1]s; :)",
		"a wrapper last":         "%[1]s <p1; exec timeout 60 %[1]s <p2",
		"parts that begin alike": "cat p1 p2 >p3; %[1]s --file p1; %[1]s <p3; :",
	} {
		t.Run(name, func(t *testing.T) {
			r := ourUdpcastRoom(t, 2)
			writeParts(r, 2)
			r.run(r.Server, fmt.Sprintf(line, send))
			r.run(r.Receivers[0], "udp-receiver --nokbd >p1").succeeds()
			r.run(r.Server, "until grep -qs '\"part\":2' $(find . -name 'udp-sender*.json'); do sleep 0.1; done").succeeds()
			r.run(r.Receivers[1], "udp-receiver --nokbd >p1").exits(1).prints("has missed part 1")
		})
	}
}

func TestARunThatGivesUpWaitingStillStandsForItsPart(t *testing.T) {
	r := ourUdpcastRoom(t, 3)
	parts, impatient := writeParts(r, 2), r.Receivers[0]
	r.run(r.Server, "for i in 1 2; do udp-sender --nokbd --min-receivers 2 --file p$i; done")
	script := r.run(impatient, "udp-receiver --nokbd --start-timeout 1 | cat >p1; udp-receiver --nokbd | cat >p2")
	script.prints("--start-timeout has passed")
	r.run(r.Receivers[1], "for i in 1 2; do udp-receiver --nokbd >p$i; done")
	r.run(r.Receivers[2], "udp-receiver --nokbd >p1")
	script.succeeds()
	wantFile(t, impatient, "p2", parts[1])
}

func TestAReceiverThatNamesItsServerTakesNoOthers(t *testing.T) {
	r := ourUdpcastRoom(t, 2)
	receiver, other := r.Receivers[0], r.Receivers[1]
	content := writeFile(t, r.Server, "p", 100_000)
	writeFile(t, other, "p", 100_001)
	const send = "exec udp-sender --nokbd --min-receivers 1 --file p"
	r.run(other, send)
	taker := r.run(receiver, fmt.Sprint("udp-receiver --nokbd --file p --mcast-rdv-address ", r.Server.IP))
	taker.prints("is ignored")
	r.run(r.Server, send).succeeds()
	taker.succeeds()
	wantFile(t, receiver, "p", content)
}

func TestTheSameFileInALoopIsForWhoeverComes(t *testing.T) {
	r := ourUdpcastRoom(t, 2)
	content := writeFile(t, r.Server, "p", 100_000)
	sender := r.run(r.Server, "for i in 1 2; do echo round $i; cat p | udp-sender --nokbd --min-receivers 1; done")
	for n, host := range r.Receivers {
		sender.prints(fmt.Sprint("round ", n+1))
		r.run(host, "udp-receiver --nokbd --file p").succeeds()
		wantFile(t, host, "p", content)
	}
	sender.succeeds()
}

func TestPortsKeepSessionsApart(t *testing.T) {
	r := ourUdpcastRoom(t, 2)
	parts := writeParts(r, 2)
	var all []command
	for n, host := range r.Receivers {
		flags := fmt.Sprint(" --nokbd --portbase ", 9000+2*n)
		all = append(all, r.run(host, "udp-receiver --file p"+flags),
			r.run(r.Server, fmt.Sprint("udp-sender --min-receivers 1 --min-wait 1 --file p", n+1, flags)))
	}
	for _, c := range all {
		c.succeeds()
	}
	for n, host := range r.Receivers {
		wantFile(t, host, "p", parts[n])
	}
}

func TestAKeyAtEitherEndStartsTheSession(t *testing.T) {
	r := ourUdpcastRoom(t, 1)
	content, receiver := writeFile(t, r.Server, "p", 100_000), r.Receivers[0]
	for _, host := range r.Hosts() {
		sender, taker := r.run(r.Server, "udp-sender --file p"), r.run(receiver, "rm -f p; udp-receiver --file p")
		sender.prints("receivers: 1")
		if !sender.Running() || !taker.Running() {
			t.Fatal("it began with no key")
		}
		must(t, os.WriteFile(at(host, "keys"), []byte(" "), 0))
		sender.succeeds()
		taker.succeeds()
		wantFile(t, receiver, "p", content)
	}
}

func TestAStreamNeedsNoRoomForItselfAndNoHome(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string]string{
		"two-way": "--min-receivers 1", "one-way": "--async --autostart 1 -H 300 --fec 8x32 --max-bitrate 100m",
	} {
		t.Run(name, func(t *testing.T) {
			r := ourUdpcastRoom(t, 1)
			receiver, cramped := r.Receivers[0], "export HOME=/proc/none TMPDIR=$PWD/tmp; "
			must(t, receiver.Lose(1, ""))
			content := writeMixed(t, r.Server, "p", 30*mebibyte+5)
			mountDisk(t, r.Server, "tmp", "12m")
			mountDisk(t, receiver, "tmp", "1m")
			taker := r.run(receiver, cramped+"udp-receiver --nokbd --pipe cat | cat >p").prints("waiting")
			r.run(r.Server, cramped+"cat p | udp-sender --nokbd "+flags).succeeds()
			taker.succeeds()
			wantFile(t, receiver, "p", content)
		})
	}
}

func TestAReceiverFailsUnlessItHasTheWhole(t *testing.T) {
	r := ourUdpcastRoom(t, 1)
	receiver := r.Receivers[0]
	writeFile(t, r.Server, "p", mebibyte)
	must(t, os.WriteFile(at(r.Server, "dies"), []byte("#!/bin/sh\ncat; read _ <keys; exit 3\n"), 0o755))
	must(t, os.WriteFile(at(receiver, "fails"), []byte("#!/bin/sh\ncat; exit 7\n"), 0o755))
	const send = "exec udp-sender --nokbd --min-receivers 1 --file p"

	sender, taker := r.run(r.Server, send+" --pipe ./dies"), r.run(receiver, "udp-receiver --nokbd --file p")
	taker.prints("connected")
	must(t, os.WriteFile(at(r.Server, "keys"), []byte("\n"), 0))
	sender.exits(1).prints("the command of --pipe failed")
	taker.exits(1)

	sender, taker = r.run(r.Server, send+" --max-bitrate 100k"), r.run(receiver, "udp-receiver --nokbd >out")
	taker.prints("connected")
	must(t, sender.Signal(syscall.SIGTERM))
	sender.exits(128 + int(syscall.SIGTERM))
	taker.exits(1)

	sender = r.run(r.Server, send)
	old := writeFile(t, receiver, "kept", 10)
	r.run(receiver, "udp-receiver --nokbd --pipe ./fails --file kept").exits(7)
	wantFile(t, receiver, "kept", old)
	sender.succeeds().prints("failed")
	if _, err := os.Stat(at(receiver, "p")); err == nil {
		t.Error("a part of the file has its name")
	}
}

func TestTheRealUdpcastAtTheOtherEndIsNamed(t *testing.T) {
	t.Parallel()
	const sender, receiver = "exec udp-sender --nokbd --file p ", "exec udp-receiver --nokbd --file p "
	for _, flags := range []string{"", "--ttl 32"} {
		for _, first := range []string{"ours", "real"} {
			for _, end := range []string{"sender", "receiver"} {
				t.Run(fmt.Sprintf("our %s, %s first %s", end, first, flags), func(t *testing.T) {
					lan := newLAN(t, lab.Options{Receivers: 1})
					writeFile(t, lan.Server, "p", 1000)
					begin := func(ours bool) command {
						r := newUdpcastRoom(t, lan, ours)
						if (end == "sender") == ours {
							defer r.awaitPort(lan.Server, 9001)
							return r.run(lan.Server, sender+flags)
						}
						defer r.awaitPort(lan.Receivers[0], 9000)
						return r.run(lan.Receivers[0], receiver+flags)
					}
					if first == "real" {
						begin(false)
					}
					ours := begin(true)
					if first == "ours" {
						ours.prints(map[string]string{"sender": "sending to", "receiver": "waiting"}[end])
						begin(false)
					}
					ours.prints("runs the real udpcast")
				})
			}
		}
	}
}
