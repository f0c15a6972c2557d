package e2e

import (
	"flag"
	"slices"
	"strconv"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

var manyBehind = flag.Int("concentrated", 0, "count the packets of this many receivers, behind four concentrators and without")

const concentratorSilent = "the concentrator does not answer"

func concentrate(t *testing.T, host, upstream *lab.Host, flags ...string) command {
	t.Helper()
	return cfdpsrv(t, host, append([]string{"concentrate", "--upstream", upstream.IP.String()},
		flags...)...).prints("concentrating")
}

// wantDeliveries wants the file on each host, and a stored receipt with each host's own address.
func wantDeliveries(t *testing.T, lan *lab.LAN, hosts []*lab.Host, name string, content []byte) {
	t.Helper()
	var want []string
	for _, host := range hosts {
		wantFile(t, host, inbox+"/"+name, content)
		want = append(want, host.IP.String()+" delivered")
	}
	slices.Sort(want)
	if got := storedReceipts(t, lan.Server, name); !slices.Equal(got, want) {
		t.Errorf("stored %q, want %q", got, want)
	}
}

func TestConcentratorsCarryAllFeedback(t *testing.T) {
	t.Parallel()
	for _, wire := range []string{"native", "cftp"} {
		t.Run(wire, func(t *testing.T) {
			lan := newLAN(t, lab.Options{Receivers: 5})
			upper, lower, receivers := lan.Receivers[0], lan.Receivers[1], lan.Receivers[2:]
			content := writeFile(t, lan.Server, "a", mebibyte)
			must(t, lan.Server.Drop("ip saddr != "+upper.IP.String()))
			first := concentrate(t, upper, lan.Server, "--wire", wire)
			concentrate(t, lower, upper, "--wire", wire)
			for i, via := range []*lab.Host{upper, lower, lower} {
				must(t, receivers[i].Lose(3, "udp dport 6121"))
				listen(t, receivers[i], "--wire", wire, "--nak-to", via.IP.String())
			}
			send := cfdpsrv(t, lan.Server, "send", "a", "--wire", wire, "--expect", "3", "--json").succeeds()
			if receipts := send.events("receipt"); len(receipts) != len(receivers) {
				t.Errorf("got %+v", receipts)
			}
			wantDeliveries(t, lan, receivers, "a", content)
			first.interrupt().succeeds()
		})
	}
}

func TestReceiversOutliveTheirConcentrator(t *testing.T) {
	t.Parallel()
	for _, wire := range []string{"native", "cftp"} {
		for victim, name := range []string{"upper", "lower"} {
			t.Run(wire+"/"+name, func(t *testing.T) {
				longUnlessNamed(t, "native/lower", "cftp/upper")
				lan := newLAN(t, lab.Options{Receivers: 4})
				upper, lower, receivers := lan.Receivers[0], lan.Receivers[1], lan.Receivers[2:]
				content := writeFile(t, lan.Server, "a", 2*mebibyte)
				chain := []command{concentrate(t, upper, lan.Server, "--wire", wire),
					concentrate(t, lower, upper, "--wire", wire)}
				var listeners []command
				for _, host := range receivers {
					must(t, host.Lose(3, "udp dport 6121"))
					listeners = append(listeners, listen(t, host, "--wire", wire, "--nak-to", lower.IP.String()))
				}
				port := cutAfter(t, lan.Server, mebibyte)
				send := cfdpsrv(t, lan.Server, "send", "a", "--wire", wire, "--expect", "2", "--rate", "10M")
				awaitSent(t, lan.Server, 500*kibibyte)
				must(t, chain[victim].Kill())
				port.reconnect()
				send.succeeds()
				wantDeliveries(t, lan, receivers, "a", content)
				listeners[0].prints(concentratorSilent)
			})
		}
	}
}

func TestManyReceiversBehindFourConcentrators(t *testing.T) {
	if *manyBehind == 0 {
		t.Skip("this starts hundreds of processes; ask for it with -concentrated 200")
	}
	lan := newLAN(t, lab.Options{Receivers: 4 + *manyBehind})
	concentrators, receivers := lan.Receivers[:4], lan.Receivers[4:]
	for _, host := range lan.Receivers {
		must(t, host.Lose(1, ""))
	}
	for _, host := range concentrators {
		concentrate(t, host, lan.Server)
	}
	packets := func(name string, via []*lab.Host) int64 {
		content := writeFile(t, lan.Server, name, 4*mebibyte)
		var listeners []command
		for i, host := range receivers {
			flags := []string{"--count", "1"}
			if len(via) > 0 {
				flags = append(flags, "--nak-to", via[i%len(via)].IP.String())
			}
			listeners = append(listeners, listen(t, host, flags...))
		}
		// The switch floods ARP and IGMP to the source whatever we do, so they are counted apart.
		frames, datagrams := framesReceived(t, lan.Server), datagramsReceived(t, lan.Server)
		send := cfdpsrv(t, lan.Server, "send", name, "--rate", "20M", "--expect",
			strconv.Itoa(len(receivers))).succeeds()
		for _, listener := range listeners {
			listener.succeeds()
		}
		frames, datagrams = framesReceived(t, lan.Server)-frames, datagramsReceived(t, lan.Server)-datagrams
		wantDeliveries(t, lan, receivers, name, content)
		summary, err := send.WaitLine("confirmed", patience)
		must(t, err)
		t.Logf("%s: %d datagrams in %d frames; %s", name, datagrams, frames, summary.Text)
		return datagrams
	}
	if with, without := packets("with", concentrators), packets("without", nil); 10*with > without {
		t.Errorf("%d packets reach the source, against %d without concentrators", with, without)
	}
}

func framesReceived(t *testing.T, host *lab.Host) int64 {
	t.Helper()
	counters, err := host.Counters()
	must(t, err)
	return counters.Received.Packets
}

func datagramsReceived(t *testing.T, host *lab.Host) int64 {
	t.Helper()
	_, count, err := host.Datagrams()
	must(t, err)
	return count
}
