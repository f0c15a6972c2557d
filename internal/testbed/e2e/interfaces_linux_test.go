package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
	"github.com/coherentcast/cfdp/internal/wire"
)

// runIP runs ip on a host, once for each line.
func runIP(t *testing.T, host *lab.Host, lines ...string) {
	t.Helper()
	batch := host.Command("ip", "-batch", "-")
	batch.Stdin = strings.NewReader(strings.Join(lines, "\n") + "\n")
	if output, err := batch.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
}

func setSysctl(t *testing.T, host *lab.Host, path, value string) {
	t.Helper()
	must(t, host.Do(func() error { return os.WriteFile("/proc/sys/net/"+path, []byte(value), 0) }))
}

func awaitJoin(t *testing.T, host *lab.Host) {
	t.Helper()
	eventually(t, "a join on eth0", func() bool {
		groups, _ := host.Command("ip", "maddress", "show", "dev", "eth0").Output()
		return strings.Contains(string(groups), wire.DefaultGroup.String())
	})
}

func giveLease(t *testing.T, host *lab.Host) {
	t.Helper()
	runIP(t, host, fmt.Sprintf("address add %v/16 broadcast + dev eth0", host.IP))
}

func TestALateLeaseMovesBothEndsToIPv4(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2, IPv6: true})
	early, usual := lan.Receivers[0], lan.Receivers[1]
	runIP(t, lan.Server, "address flush dev eth0 to 0.0.0.0/0")
	runIP(t, early, "address flush dev eth0 to 0.0.0.0/0")
	server, content := offerImage(t, lan.Server)
	server.prints("ff15::1235")
	listener := listen(t, early, "--count", "1")
	giveLease(t, lan.Server)
	giveLease(t, early)
	server.prints("IP version")
	usedTheGroup(getImage(t, usual, content))

	// It answers to the address that it did not have at the start.
	writeFile(t, usual, "pushed", mebibyte)
	usedTheGroup(cfdpsrv(t, usual, "send", "pushed", "--to", early.IP.String()).succeeds(), listener.succeeds())
}

func TestANamedInterfaceIsAwaited(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	receiver := lan.Receivers[0]
	for _, host := range lan.Hosts() {
		runIP(t, host, "address flush dev eth0", "link set eth0 down")
	}
	server, content := offerImage(t, lan.Server, "--interface", "eth0")
	listener := listen(t, receiver, "--count", "1", "--interface", "eth0").prints("eth0 is down or has no address")
	for _, host := range lan.Hosts() {
		runIP(t, host, "link set eth0 up")
		giveLease(t, host)
	}
	server.prints("has come up")
	usedTheGroup(getImage(t, receiver, content))
	awaitJoin(t, receiver)
	cfdpsrv(t, lan.Server, "send", "served/image", "--expect", "1").succeeds()
	usedTheGroup(listener.succeeds())
}

func TestAnAdapterIsPulledAndPutBackDuringAPush(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string][]string{"named": {"--interface", "eth0"}, "found": nil} {
		t.Run(name, func(t *testing.T) {
			lan := newLAN(t, lab.Options{Receivers: 2})
			first, second := lan.Receivers[0], lan.Receivers[1]
			content := writeFile(t, lan.Server, "pushed", mebibyte)
			early := listen(t, first, with(flags, "--count", "1")...)
			must(t, second.Unplug())
			late := listen(t, second, with(flags, "--count", "1")...)
			sender := cfdpsrv(t, lan.Server, with(flags, "send", "pushed", "--expect", "2")...)
			early.succeeds()
			must(t, lan.Server.Replace())
			sender.prints("has gone", "has come up")
			must(t, second.Replace())
			late.succeeds()
			sender.succeeds()
			wantFile(t, second, "inbox/pushed", content)
		})
	}
}

// pushOneWay leaves a listener no way to fall back on unicast.
func pushOneWay(t *testing.T, lan *lab.LAN, listener command) {
	t.Helper()
	content := writeFile(t, lan.Server, "pushed", 64*kibibyte)
	awaitJoin(t, lan.Receivers[0])
	cfdpsrv(t, lan.Server, "send", "pushed", "--one-way").succeeds()
	listener.succeeds()
	wantFile(t, lan.Receivers[0], "inbox/pushed", content)
}

func TestMoreInterfacesThanASocketMayJoin(t *testing.T) {
	t.Parallel()
	for _, when := range []string{"before", "after"} {
		t.Run(when, func(t *testing.T) {
			lan := newLAN(t, lab.Options{Receivers: 1})
			host := lan.Receivers[0]
			var listener command
			if when == "after" {
				listener = listen(t, host, "--silent", "--count", "1")
			}
			var lines []string
			for n := range 45 {
				lines = append(lines, fmt.Sprintf("link add a%d up type veth peer name b%[1]d", n),
					fmt.Sprintf("link set b%d up", n), fmt.Sprintf("address add 172.16.%d.1/24 dev a%[1]d", n))
			}
			runIP(t, host, lines...)
			must(t, host.Replace()) // which lists it last
			if when == "before" {
				listener = listen(t, host, "--silent", "--count", "1")
			}
			pushOneWay(t, lan, listener)
		})
	}
}

func TestACardWithNoAddressReceives(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string][]string{"named": {"--interface", "eth0"}, "found": nil} {
		t.Run(name, func(t *testing.T) {
			lan := newLAN(t, lab.Options{Receivers: 1})
			host := lan.Receivers[0]
			runIP(t, host, "address flush dev eth0")
			setSysctl(t, host, "ipv4/conf/all/rp_filter", "0")
			setSysctl(t, host, "ipv4/conf/eth0/rp_filter", "0")
			pushOneWay(t, lan, listen(t, host, with(flags, "--silent", "--count", "1")...))
		})
	}
}

func TestThePathFilterIsNamed(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	runIP(t, host, "address flush dev eth0", "address add 192.168.9.1/24 dev eth0")
	setSysctl(t, host, "ipv4/conf/eth0/rp_filter", "2")
	const setting = "net.ipv4.conf.eth0.rp_filter=0"
	listener := listen(t, host, "--silent")
	writeFile(t, lan.Server, "pushed", 64*kibibyte)
	cfdpsrv(t, lan.Server, "send", "pushed", "--one-way").succeeds()
	listener.prints(setting)
	if _, output, _ := runDoctor(t, host, "--timeout 10ms"); !strings.Contains(output, setting) {
		t.Errorf("the doctor says %s", output)
	}
}

func TestAOneWayPushSpreadsToANewInterface(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string][]string{"passes": {"--repeat", "2"}, "carousel": {"--carousel"}} {
		t.Run(name, func(t *testing.T) {
			lan := newLAN(t, lab.Options{Receivers: 2, Segments: [][]int{{1}}})
			near, far, late := lan.Receivers[0], lan.Receivers[1], lan.Server.Segment(1)
			must(t, far.Down())
			must(t, late.Down())
			content := writeFile(t, lan.Server, "pushed", 2*mebibyte)
			first, second := listen(t, near, "--silent"), listen(t, far, "--silent", "--count", "1")
			release := throttle(t, lan.Server)
			sender := cfdpsrv(t, lan.Server, with(flags, "send", "pushed", "--one-way", "--rate", "40M")...)
			first.prints("receiving")
			must(t, late.Up())
			sender.prints("has come up")
			release()
			second.succeeds()
			wantFile(t, far, "inbox/pushed", content)
		})
	}
}

func TestTheBlockSizeFollowsTheMTU(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	receiver := lan.Receivers[0]
	runIP(t, lan.Server, "address flush dev eth0")
	server, content := offerImage(t, lan.Server, "--interface", "eth0")
	must(t, lan.Server.SetMTU(1280))
	giveLease(t, lan.Server)
	server.prints("has come up")
	must(t, receiver.Drop("ip frag-off & 0x3fff != 0"))
	usedTheGroup(getImage(t, receiver, content))
}
