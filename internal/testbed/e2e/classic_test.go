package e2e

// Our client against our server, on the RFC 1235 and CFTP wires.

import (
	"fmt"
	"slices"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// edgeSizes lie around one block and around 128, the engine's stripe, for blocks of 512.
var edgeSizes = []int{0, 1, 511, 512, 513, 128 * 512, 128*512 + 1, 300_000}

func TestRFC1235GetsEdgeSizesUnderLoss(t *testing.T) {
	lan := essentialLAN(t, lab.Options{Receivers: 2})
	for _, host := range lan.Hosts() {
		must(t, host.Lose(10, ""))
	}
	serve(t, lan.Server, "--wire", "rfc1235")
	for _, size := range edgeSizes {
		name := fmt.Sprint("f", size)
		content := writeFile(t, lan.Server, "served/"+name, size)
		gets := []command{
			cfdpcln(t, lan.Receivers[0], "get", name, "--wire", "rfc1235"),
			cfdpcln(t, lan.Receivers[1], "get", name, "--wire", "rfc1235", "--server", lan.Server.IP.String(),
				"--tout1", "20ms", "--tout2", "20ms", "--tout3", "20ms"),
		}
		for i, host := range lan.Receivers {
			gets[i].succeeds()
			wantFile(t, host, name, content)
		}
	}
}

func TestRFC1235ServesTheLargestFileAndNoLarger(t *testing.T) {
	testbed.OnlyLong(t)
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, content := lan.Receivers[0], writeFile(t, lan.Server, "served/most", 65536*64)
	writeFile(t, lan.Server, "served/more", 65536*64+1)
	must(t, host.Lose(0.2, ""))
	server := serve(t, lan.Server, "--wire", "rfc1235", "--block-size", "64", "--rate", "30M")
	cfdpcln(t, host, "get", "most", "--wire", "rfc1235", "--tout2", "10ms").succeeds()
	wantFile(t, host, "most", content)
	for name, cause := range map[string]string{"more": "--block-size", "absent": "absent"} {
		cfdpcln(t, host, "get", name, "--wire", "rfc1235", "--timeout", "500ms").failsWith("no ticket for that name")
		server.prints(cause)
	}
}

func TestNativeAndRFC1235AreServedTogether(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string][]string{
		"defaults": nil, "group": {"--group", "239.1.2.3"}, "port": {"--port", "7000"},
		"all": {"--group", "239.1.2.3", "--port", "7000", "--data-port", "7001"},
	} {
		t.Run(name, func(t *testing.T) {
			longUnlessNamed(t, "defaults", "all")
			lan := newLAN(t, lab.Options{Receivers: 2})
			content := writeFile(t, lan.Server, "served/a", 500*kibibyte)
			serve(t, lan.Server, append([]string{"--wire", "native,rfc1235"}, flags...)...)
			var gets []command
			for i, wire := range []string{"native", "rfc1235"} {
				must(t, lan.Receivers[i].Lose(5, ""))
				if slices.Contains(flags, "--group") {
					must(t, lan.Receivers[i].Drop("ip daddr 10.77.255.255"))
				}
				gets = append(gets, cfdpcln(t, lan.Receivers[i],
					append([]string{"get", "a", "--wire", wire}, flags...)...))
			}
			for i, host := range lan.Receivers {
				gets[i].succeeds()
				wantFile(t, host, "a", content)
			}
		})
	}
}

func TestRFC1235ClientTakesItsPortFromTheTicket(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	content := writeFile(t, lan.Server, "served/a", 5000)
	serve(t, lan.Server, "--wire", "rfc1235", "--data-port", "7001")
	cfdpcln(t, lan.Receivers[0], "get", "a", "--wire", "rfc1235").succeeds()
	wantFile(t, lan.Receivers[0], "a", content)
}

func TestCFTPSendsEdgeSizesUnderLoss(t *testing.T) {
	lan := essentialLAN(t, lab.Options{Receivers: 2})
	flags := []string{"--wire", "cftp", "--group", "239.1.2.3", "--port", "7000"}
	for i, host := range lan.Receivers {
		must(t, host.Lose(10, "meta l4proto udp"))
		listen(t, host, slices.Concat(flags, []string{"--tout1", "50ms", "--tout2", "50ms"}, []string{"--tcp"}[:i])...)
	}
	args := []string{"send", "--block-size", "512", "--expect", "2", "--ack-wait", "200ms"}
	contents := map[string][]byte{}
	for _, size := range edgeSizes {
		name := fmt.Sprint("f", size)
		args, contents[name] = append(args, name), writeFile(t, lan.Server, name, size)
	}
	cfdpsrv(t, lan.Server, append(args, flags...)...).succeeds()
	for _, host := range lan.Receivers {
		for name, content := range contents {
			wantFile(t, host, "inbox/"+name, content)
		}
	}
}

func TestCFTPSendsTheLargestFileAndNoLarger(t *testing.T) {
	testbed.OnlyLong(t)
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, content := lan.Receivers[0], writeFile(t, lan.Server, "most", 65535*64)
	writeFile(t, lan.Server, "more", 65535*64+1)
	flags := []string{"--wire", "cftp", "--block-size", "64", "--rate", "30M"}
	cfdpsrv(t, lan.Server, append([]string{"send", "most", "more"}, flags...)...).failsWith("--block-size", "native")
	if count := datagramsSent(t, lan.Server); count > 0 {
		t.Errorf("sent %d datagrams before refusing", count)
	}
	must(t, host.Lose(2, ""))
	listener := listen(t, host, "--wire", "cftp", "--count", "1")
	cfdpsrv(t, lan.Server, with(flags, "send", "most", "--expect", "1")...).succeeds().prints("1 of 1 confirmed")
	listener.succeeds()
	wantFile(t, host, "inbox/most", content)
}

func TestCFTPListenerAcknowledgesOverTCPBeforeItExits(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, content := lan.Receivers[0], writeFile(t, lan.Server, "a", 200*kibibyte)
	must(t, lan.Server.Drop(""))
	must(t, host.Lose(10, "udp length > 1000"))
	listener := listen(t, host, "--wire", "cftp", "--tcp", "--count", "1")
	cfdpsrv(t, lan.Server, "send", "a", "--wire", "cftp", "--block-size", "1024", "--expect", "1").
		succeeds().prints("1 of 1 confirmed")
	listener.succeeds()
	wantFile(t, host, "inbox/a", content)
}

func TestRFC1235WantsAPowerOfTwo(t *testing.T) {
	lan := newLAN(t, lab.Options{})
	writeFile(t, lan.Server, "served/a", 1)
	cfdpsrv(t, lan.Server, "serve", served, "--wire", "rfc1235", "--block-size", "1000").failsWith("power of two")
}

func TestCFTPListenerGivesUp(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	writeFile(t, lan.Server, "a", 100*kibibyte)
	for _, host := range lan.Receivers {
		must(t, host.Lose(50, "udp length > 1000"))
	}
	must(t, lan.Server.Drop("ip saddr "+lan.Receivers[1].IP.String()))
	limited := listen(t, lan.Receivers[0], "--wire", "cftp", "--retries", "1")
	unheard := listen(t, lan.Receivers[1], "--wire", "cftp", "--tout3", "400ms")
	cfdpsrv(t, lan.Server, "send", "a", "--wire", "cftp").exits(exitFailure)
	limited.prints("--retries")
	unheard.prints("no progress for 400ms")
	for _, host := range lan.Receivers {
		wantOnly(t, host, inbox)
	}
}

func TestOneWaySendPrintsItsOdds(t *testing.T) {
	lan := newLAN(t, lab.Options{})
	writeFile(t, lan.Server, "a", mebibyte)
	cfdpsrv(t, lan.Server, "send", "a", "--one-way", "--loss", "2%").succeeds().prints("99.99")
}
