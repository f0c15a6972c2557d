package e2e

// The command lines of the imaging systems that call udpcast, run against udpcast itself and against us.

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// udpcastRoom runs shell lines in which udp-sender and udp-receiver are ours, or the real ones.
type udpcastRoom struct {
	*lab.LAN
	t    *testing.T
	path string // comes before each line
}

func newUdpcastRoom(t *testing.T, lan *lab.LAN, ours bool) udpcastRoom {
	t.Helper()
	if !ours {
		needPrograms(t, "udp-sender", "udp-receiver")
		return udpcastRoom{lan, t, ""}
	}
	links := t.TempDir()
	must(t, os.Symlink(lab.Program(t, "cfdpsrv"), filepath.Join(links, "udp-sender")))
	must(t, os.Symlink(lab.Program(t, "cfdpcln"), filepath.Join(links, "udp-receiver")))
	return udpcastRoom{lan, t, "PATH=" + links + ":$PATH; "}
}

func ourUdpcastRoom(t *testing.T, receivers int) udpcastRoom {
	t.Helper()
	return newUdpcastRoom(t, newLAN(t, lab.Options{Receivers: receivers}), true)
}

// run gives the line an input that stays open and has no key, as a console has.
func (r udpcastRoom) run(host *lab.Host, line string) command {
	r.t.Helper()
	return pipeline(r.t, host, r.path+"rm -f keys; mkfifo keys; exec <>keys; "+line)
}

// awaitPort returns once a program on the host has a UDP port.
func (r udpcastRoom) awaitPort(host *lab.Host, port int) {
	r.t.Helper()
	eventually(r.t, fmt.Sprint(host.Name, " has port ", port), func() bool {
		sockets, _ := host.Command("cat", "/proc/net/udp").Output()
		return strings.Contains(string(sockets), fmt.Sprintf(":%04X ", port))
	})
}

func withBothUdpcasts(t *testing.T, receivers int, test func(r udpcastRoom)) {
	t.Helper()
	for name, ours := range map[string]bool{"udpcast": false, "cfdp": true} {
		t.Run(name, func(t *testing.T) { test(newUdpcastRoom(t, newLAN(t, lab.Options{Receivers: receivers}), ours)) })
	}
}

// Each sends the files p1 and p2, or else only p1. udpcast's receivers miss a sender that is not yet there when they are
// given its address, and fail on hearing one that has begun; so where parts follow on one port, they pause.
var udpcastCallers = []struct {
	name             string
	receivers, parts int
	sender, receiver string
}{
	{
		"FOG", 2, 2,
		`fog="--interface eth0 --min-receivers 2 --max-wait 600 --portbase 9000 --ttl 32 --nokbd --nopointopoint"
		udp-sender $fog --full-duplex --max-bitrate 200m --rexmit-hello-interval 500 --file p1 &&
		cat p2 | udp-sender $fog --half-duplex --rexmit-hello-interval 500 --mcast-data-address 239.168.1.1 \
			--mcast-rdv-address 10.77.0.1`,
		`mkfifo fifo; for i in 1 2; do
			udp-receiver --nokbd --portbase 9000 --ttl 32 --mcast-rdv-address 10.77.0.1 2>/dev/null >fifo &
			cat <fifo >p$i; wait $! || exit
			[ $i = 2 ] || until [ -e go ]; do sleep 0.1; done
		done`,
	},
	{
		"Clonezilla", 2, 2,
		`drbl="--interface eth0 --nokbd --mcast-all-addr 224.0.0.1 --ttl 1 --min-clients 2"
		cat p1 | udp-sender $drbl --portbase 9000 --full-duplex --min-wait 1 --max-wait 300 &&
		cat p2 | udp-sender $drbl --portbase 9002 --broadcast`,
		`udp-receiver --nokbd --mcast-all-addr 224.0.0.1 --portbase 9000 --ttl 1 | dd of=p1 &&
		udp-receiver --nokbd --mcast-all-addr 224.0.0.1 --portbase 9002 --ttl 1 | dd of=p2`,
	},
	{
		"OpenGnsys repository", 2, 1,
		`udp-sender "" --nokbd --retries-until-drop 65 --portbase 9000 --full-duplex --interface eth0 \
			--mcast-data-address 239.194.2.11 --fec 8x8/128 --max-bitrate 100m --ttl 16 --min-clients 2 --max-wait 60 --file p1`,
		`help=$(udp-receiver --help 2>&1); [[ $help = *start-timeout* && $help = *receive-timeout* ]] &&
		udp-receiver --portbase 9000 --log log --start-timeout 120 --receive-timeout 60 --file p1`,
	},
	{
		"OpenGnsys client", 2, 1,
		`udp-sender --nokbd --portbase 9000 --half-duplex --mcast-data-address 239.194.2.11 --fec 8x8/128 \
			--max-bitrate 100m --ttl 16 --min-clients 2 --max-wait 60 --autostart 90 --log log --pipe "mbuffer -q -m 20M" <p1`,
		`udp-receiver --portbase 9000 --log log --pipe "mbuffer -q -m 20M" --mcast-rdv-address 10.77.0.1 | cat >p1`,
	},
	{
		"LINBO", 2, 1,
		`udp-sender --full-duplex --interface eth0 --portbase 9000 --min-clients 2 --min-wait 1 --max-wait 60 --file p1 --nokbd`,
		`udp-receiver --log log --nosync --nokbd --interface eth0 --rcvbuf 4194304 --portbase 9000 --file p1`,
	},
	{
		"DYODE", 1, 2,
		`for i in 1 2; do
			udp-sender --async --fec 8x16/64 --max-bitrate 20m --mcast-rdv-addr 10.77.1.1 --mcast-data-addr 10.77.1.1 \
				--portbase 9000 --autostart 1 --interface eth0 -f p$i || exit
		done`,
		`for i in 1 2; do udp-receiver --nosync --mcast-rdv-addr 10.77.0.1 --interface eth0 --portbase 9000 -f p$i || exit; done`,
	},
}

// allowOnlyUdpcastPorts is the strictest firewall that lets udpcast work.
func allowOnlyUdpcastPorts(r udpcastRoom) {
	must(r.t, r.Server.Drop("udp dport != { 9001, 9003 }"))
	for _, host := range r.Receivers {
		must(r.t, host.Drop("udp dport != { 9000, 9002 }"))
	}
}

func TestUdpcastCallers(t *testing.T) {
	t.Parallel()
	for _, caller := range udpcastCallers {
		t.Run(caller.name, func(t *testing.T) {
			t.Parallel()
			withBothUdpcasts(t, caller.receivers, func(r udpcastRoom) {
				allowOnlyUdpcastPorts(r)
				if caller.name == "DYODE" {
					must(r.t, r.Server.Drop(""))
				}
				parts := [][]byte{writeFile(r.t, r.Server, "p1", 700_001), writeMixed(r.t, r.Server, "p2", 300_000)}
				sender := r.run(r.Server, caller.sender)
				r.awaitPort(r.Server, 9001)
				var receivers []command
				for _, host := range r.Receivers {
					receivers = append(receivers, r.run(host, caller.receiver))
				}
				if caller.name == "FOG" {
					letFOGGoOn(r, sender)
				}
				sender.succeeds()
				for at, host := range r.Receivers {
					receivers[at].succeeds()
					for part := range caller.parts {
						wantFile(r.t, host, fmt.Sprint("p", part+1), parts[part])
					}
				}
			})
		})
	}
}

// letFOGGoOn starts the second receivers once the second sender is there.
func letFOGGoOn(r udpcastRoom, sender command) {
	eventually(r.t, "the second sender", func() bool {
		return strings.Contains(sender.Stderr(), "239.168.1.1") || strings.Contains(sender.Stderr(), "(stdin)")
	})
	for _, host := range r.Receivers {
		writeFile(r.t, host, "go", 0)
	}
}

func TestUdpcastStatuses(t *testing.T) {
	t.Parallel()
	withBothUdpcasts(t, 1, func(r udpcastRoom) {
		t, receiver := r.t, r.Receivers[0]
		content := writeFile(t, r.Server, "p", 100_000)
		r.run(r.Server, "udp-sender --nokbd --file p --start-timeout 1").succeeds()
		r.run(receiver, "udp-receiver --nokbd --file p --start-timeout 1").exits(255)
		r.run(r.Server, "udp-sender --no-such-flag").exits(1)
		r.run(r.Server, "udp-sender --nokbd --file p --interface none").exits(1)

		sender := r.run(r.Server, "exec udp-sender --nokbd --file p --min-receivers 1")
		r.awaitPort(r.Server, 9001)
		r.run(r.Server, "udp-sender --nokbd --file p").exits(1)
		r.run(r.Server, "ps -o pid= -C udp-sender | grep -qw "+fmt.Sprint(sender.PID())).succeeds()
		must(t, sender.Signal(syscall.SIGTERM))
		sender.exits(128 + int(syscall.SIGTERM))

		// With too few, and with a receiver whose input is empty.
		for senderFlags, receiverFlags := range map[string]string{"--max-wait 1": "--nokbd", "": "</dev/null"} {
			sender = r.run(r.Server, "udp-sender --nokbd --file p --min-receivers 2 "+senderFlags)
			r.awaitPort(r.Server, 9001)
			r.run(receiver, "rm -f p; udp-receiver --file p "+receiverFlags).succeeds()
			sender.succeeds()
			wantFile(t, receiver, "p", content)
		}
	})
}
