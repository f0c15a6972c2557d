package e2e

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

const group6 = "ff15::1235"

func linkLocal(t *testing.T, host *lab.Host) (address string) {
	t.Helper()
	must(t, host.Do(func() error {
		addresses, err := net.InterfaceAddrs()
		for _, a := range addresses {
			if strings.HasPrefix(a.String(), "fe80:") {
				address, _, _ = strings.Cut(a.String(), "/")
			}
		}
		return err
	}))
	return address
}

func TestIPv6WhenChosen(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1, IPv6: true})
	receiver := lan.Receivers[0]
	must(t, receiver.Drop("ip protocol udp"))
	_, listeners := pushImage(t, lan.Server, lan.Receivers, []string{"--group", group6}, "--group", group6)
	usedTheGroup(listeners...)
	_, content := offerImage(t, lan.Server, "--group", group6)
	local := linkLocal(t, lan.Server)
	for i, flag := range []string{"--group=" + group6, "--server=fd77::1", "--server=[fd77::1]:6120",
		"--server=" + local + "%eth0", "--server=" + local} {
		name := fmt.Sprint("copy", i)
		usedTheGroup(cfdpcln(t, receiver, "get", "image", "-o", name, flag).succeeds())
		wantFile(t, receiver, name, content)
	}
	cfdpcln(t, receiver, "get", "image", "--group", group6, "--server", "10.77.0.1").failsWith("different IP versions")
	cfdpsrv(t, lan.Server, "serve", served, "--group", group6, "--block-size", "1440").failsWith("--block-size 1436")
}

func TestIPv6Untold(t *testing.T) {
	t.Parallel()
	for name, flush := range map[string]string{"global": "-4 address flush dev eth0",
		"link-local": "address flush dev eth0 scope global"} {
		t.Run(name, func(t *testing.T) {
			lan := newLAN(t, lab.Options{Receivers: 1, IPv6: true})
			for _, host := range lan.Hosts() {
				must(t, host.IPCommand(strings.Fields(flush)...))
			}
			_, content := offerImage(t, lan.Server)
			usedTheGroup(getImage(t, lan.Receivers[0], content))
		})
	}
}

func TestIPv6FallbackOnUnicast(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2, IPv6: true})
	for _, host := range []*lab.Host{lan.Server, lan.Receivers[0]} {
		must(t, host.Drop("ip6 daddr "+group6))
	}
	_, listeners := pushImage(t, lan.Server, lan.Receivers, []string{"--group", group6}, "--group", group6)
	listeners[0].prints(byUnicast)
	usedTheGroup(listeners[1])
	_, content := offerImage(t, lan.Server, "--group", group6)
	getImage(t, lan.Receivers[0], content, "--group", group6).prints(byUnicast)
}

func TestSourceSpecificMulticast(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ group, source, filters string }{
		{"232.1.2.3", "10.77.0.1", "/proc/net/mcfilter"}, {"ff35::8000:1", "fd77::1", "/proc/net/mcfilter6"},
	} {
		t.Run(c.group, func(t *testing.T) {
			lan := newLAN(t, lab.Options{Receivers: 2, IPv6: true})
			receiver, stranger := lan.Receivers[0], lan.Receivers[1]
			listener := listen(t, receiver, "--count", "1", "--group", c.group, "--source", c.source)
			start(t, receiver, "cat", c.filters).succeeds().prints("eth0")
			writeFile(t, stranger, "other", kibibyte)
			cfdpsrv(t, stranger, "send", "other", "--group", c.group, "--timeout", "1s").exits(exitFailure)

			content := writeFile(t, lan.Server, "served/image", mebibyte)
			cfdpsrv(t, lan.Server, "send", "served/image", "--group", c.group, "--expect", "1").succeeds()
			usedTheGroup(listener.succeeds())
			wantOnly(t, receiver, inbox, "image")
			serve(t, lan.Server, "--group", c.group)
			usedTheGroup(getImage(t, receiver, content, "--group", c.group, "--server", c.source))
			cfdpcln(t, receiver, "get", "image", "--group", c.group).failsWith("--source")
		})
	}
}

func TestDSCPMarksEveryPacket(t *testing.T) {
	t.Parallel()
	for group, unmarked := range map[string]string{"239.255.12.35": "ip dscp != 8", group6: "ip6 dscp != 8"} {
		t.Run(group, func(t *testing.T) {
			lan := newLAN(t, lab.Options{Receivers: 1, IPv6: true})
			must(t, lan.Receivers[0].Drop("meta l4proto udp "+unmarked))
			_, content := offerImage(t, lan.Server, "--group", group, "--dscp", "8")
			usedTheGroup(getImage(t, lan.Receivers[0], content, "--group", group))
		})
	}
}

// routedLAN returns a sender and a receiver with a router between them.
func routedLAN(t *testing.T) (router, sender, receiver *lab.Host) {
	t.Helper()
	lan := newLAN(t, lab.Options{Receivers: 2, Segments: [][]int{{1}}})
	must(t, lan.MakeRouter())
	return lan.Server, lan.Receivers[0], lan.Receivers[1]
}

func TestTTLDecidesWhetherTheGroupCrossesARouter(t *testing.T) {
	t.Parallel()
	for ttl, crosses := range map[string]bool{"1": false, "2": true} {
		t.Run(ttl, func(t *testing.T) {
			_, sender, receiver := routedLAN(t)
			_, content := offerImage(t, sender, "--ttl", ttl)
			if get := getImage(t, receiver, content, "--server", sender.IP.String()); crosses {
				usedTheGroup(get)
			} else {
				get.prints(noMulticast)
			}
		})
	}
}

func TestJumboFrames(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2, MTU: 9000})
	server, content := offerImage(t, lan.Server, "--block-size", "8896")
	usedTheGroup(getImage(t, lan.Receivers[0], content))
	if traffic := sent(t, lan.Server); traffic.Packets > mebibyte/1500 {
		t.Errorf("%d frames for %d bytes", traffic.Packets, traffic.Bytes)
	}
	must(t, lan.Receivers[1].SetMTU(1500))
	getImage(t, lan.Receivers[1], content).prints(tooLarge)
	server.prints(tooLarge)
}

func TestReceiverWithASmallerMTU(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	must(t, lan.Receivers[0].SetMTU(1280))
	sender, listeners := pushImage(t, lan.Server, lan.Receivers, nil)
	sender.prints(tooLarge)
	listeners[0].prints(tooLarge)
	usedTheGroup(listeners[1])
	_, content := offerImage(t, lan.Server)
	getImage(t, lan.Receivers[0], content).prints(tooLarge)
}

func TestRoutedPathWithASmallerMTU(t *testing.T) {
	t.Parallel()
	for _, ttl := range []string{"1", "2"} {
		for _, icmp := range []bool{true, false} {
			t.Run(fmt.Sprintf("ttl=%s,icmp=%v", ttl, icmp), func(t *testing.T) {
				longUnlessNamed(t, "ttl=1,icmp=true", "ttl=2,icmp=false")
				router, sender, receiver := routedLAN(t)
				must(t, router.Segment(1).SetMTU(1300))
				must(t, receiver.Segment(1).SetMTU(1300))
				if !icmp {
					must(t, sender.Drop("ip protocol icmp"))
				}
				_, content := offerImage(t, sender, "--ttl", ttl)
				getImage(t, receiver, content, "--server", sender.IP.String()).prints(byUnicast)
			})
		}
	}
}
