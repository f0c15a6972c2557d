package e2e

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
	"github.com/coherentcast/cfdp/internal/wire"
)

// Matches for lab.Link.Drop.
const (
	anyMulticast = "ip daddr 224.0.0.0/4"
	anyBroadcast = "ip daddr 10.77.255.255"
)

// Words by which both ends own up to a fallback.
const (
	byUnicast   = "by unicast"
	noMulticast = "multicast does not reach"
	tooLarge    = "too large for the path"
)

// offerImage serves a file named image, and returns its content.
func offerImage(t *testing.T, host *lab.Host, flags ...string) (command, []byte) {
	t.Helper()
	content := writeFile(t, host, "served/image", mebibyte)
	return serve(t, host, flags...), content
}

func getImage(t *testing.T, host *lab.Host, content []byte, flags ...string) command {
	t.Helper()
	get := cfdpcln(t, host, append([]string{"get", "image"}, flags...)...).succeeds()
	wantFile(t, host, "image", content)
	return get
}

// pushImage pushes a file to listeners that each take one, and checks it on their hosts.
func pushImage(
	t *testing.T, from *lab.Host, to []*lab.Host, listenFlags []string, sendFlags ...string,
) (sender command, listeners []command) {
	t.Helper()
	content := writeFile(t, from, "pushed", mebibyte)
	for _, host := range to {
		listeners = append(listeners, listen(t, host, append([]string{"--count", "1"}, listenFlags...)...))
	}
	sender = cfdpsrv(t, from, with(sendFlags, "send", "pushed", "--expect", fmt.Sprint(len(to)))...).succeeds()
	for i, host := range to {
		listeners[i].succeeds()
		wantFile(t, host, "inbox/pushed", content)
	}
	return sender, listeners
}

// usedTheGroup keeps the fallback from hiding a fault.
func usedTheGroup(commands ...command) {
	for _, c := range commands {
		c.t.Helper()
		if strings.Contains(c.Stderr(), byUnicast) {
			c.t.Errorf("%s fell back on unicast", c)
		}
	}
}

func TestInterfacesAreFoundUntold(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 3, Segments: [][]int{{1, 2}}, NoMulticastRoute: true})
	must(t, lan.Receivers[1].Down()) // the three are now on one subnet, the other, and both
	server, content := offerImage(t, lan.Server)
	for _, host := range lan.Receivers {
		usedTheGroup(getImage(t, host, content), server)
	}
	_, listeners := pushImage(t, lan.Server, lan.Receivers, nil)
	usedTheGroup(listeners...)
	cfdpcln(t, lan.Receivers[2], "get", "image", "--interface", "eht0").failsWith("eht0", "eth0", "eth1")
	cfdpsrv(t, lan.Server, "serve", served, "--interface", "eht0").failsWith("eht0", "eth0", "eth1")
}

func TestOnlySubnetsThatAskAreServed(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 3, Segments: [][]int{{1}, {2}}})
	must(t, lan.Receivers[1].Down())
	must(t, lan.Receivers[2].Down())
	_, content := offerImage(t, lan.Server)
	usedTheGroup(getImage(t, lan.Receivers[1], content), getImage(t, lan.Receivers[2], content))
	if bytes := sent(t, lan.Server).Bytes; bytes > 16*kibibyte {
		t.Errorf("%d bytes went to the subnet where nobody asked", bytes)
	}
}

func TestASlowInterfaceDoesNotSlowAnother(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2, Segments: [][]int{{1}}})
	slow := lan.Server.Segment(1)
	// With a queue that never drops, it fills the sender's socket at once, and would take an hour to empty it.
	must(t, lan.Server.Command("tc", "qdisc", "replace", "dev", slow.Interface, "root", "tbf",
		"rate", "8kbit", "burst", "70000", "limit", "100000000").Run())
	content := writeFile(t, lan.Server, "served/image", 8*mebibyte)
	listener := listen(t, lan.Receivers[0], "--count", "1")
	cfdpsrv(t, lan.Server, "send", "served/image", "--expect", "1", "--rate", "200M")
	usedTheGroup(listener.succeeds())
	wantFile(t, lan.Receivers[0], "inbox/image", content)
}

func TestAFullInterfaceLosesNothing(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	must(t, lan.Server.Cap(40*lab.Mbit))
	content := writeFile(t, lan.Server, "pushed", 6*mebibyte)
	listener := listen(t, lan.Receivers[0], "--count", "1")
	cfdpsrv(t, lan.Server, "send", "pushed", "--one-way", "--fec", "1%", "--rate", "400M").succeeds()
	listener.succeeds()
	wantFile(t, lan.Receivers[0], "inbox/pushed", content)
}

func TestInterfacesThatComeUpLateAreUsed(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	for _, host := range lan.Hosts() {
		must(t, host.Down())
	}
	server, content := offerImage(t, lan.Server)
	listener := listen(t, lan.Receivers[0], "--count", "1")
	must(t, lan.Server.Up())
	must(t, lan.Receivers[0].Up())
	server.prints("has come up")
	named := cfdpcln(t, lan.Receivers[1], "get", "image", "--interface", "eth0")
	must(t, lan.Receivers[1].Up())
	usedTheGroup(named.succeeds())
	wantFile(t, lan.Receivers[1], "image", content)
	cfdpsrv(t, lan.Server, "send", "served/image", "--expect", "1").succeeds()
	usedTheGroup(listener.succeeds())
	wantFile(t, lan.Receivers[0], "inbox/image", content)
}

func TestPushReachesALinkThatComesUpLate(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	must(t, lan.Server.Unplug())
	must(t, lan.Server.Down())
	content := writeFile(t, lan.Server, "pushed", mebibyte)
	listener := listen(t, lan.Receivers[0], "--count", "1")
	sender := cfdpsrv(t, lan.Server, "send", "pushed", "--expect", "1").prints("127.0.0.1")
	must(t, lan.Server.Up())
	usedTheGroup(sender.succeeds(), listener.succeeds())
	wantFile(t, lan.Receivers[0], "inbox/pushed", content)
}

func TestFallbackOnUnicast(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		atReceiver, atServer []string
		flags                []string
	}{
		"one way":   {atReceiver: []string{anyMulticast}},
		"both ways": {atReceiver: []string{anyMulticast}, atServer: []string{anyMulticast}},
		"nor broadcast": {[]string{anyMulticast, anyBroadcast}, []string{anyMulticast, anyBroadcast},
			[]string{"--server", "10.77.0.1"}},
	} {
		t.Run(name, func(t *testing.T) {
			longUnlessNamed(t, "one way", "nor broadcast")
			lan := newLAN(t, lab.Options{Receivers: 2})
			deaf := lan.Receivers[0]
			for _, match := range c.atReceiver {
				must(t, deaf.Drop(match))
			}
			for _, match := range c.atServer {
				must(t, lan.Server.Drop(match))
			}
			sender, listeners := pushImage(t, lan.Server, lan.Receivers, c.flags)
			sender.prints(byUnicast, noMulticast)
			listeners[0].prints(byUnicast, noMulticast)
			usedTheGroup(listeners[1])

			server, content := offerImage(t, lan.Server)
			getImage(t, deaf, content, c.flags...).prints(byUnicast, noMulticast)
			server.prints(byUnicast, noMulticast)
		})
	}
}

func TestBroadcastMode(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	for _, host := range lan.Hosts() {
		must(t, host.Drop(anyMulticast))
	}
	_, listeners := pushImage(t, lan.Server, lan.Receivers, nil, "--broadcast")
	_, content := offerImage(t, lan.Server, "--broadcast")
	usedTheGroup(append(listeners, getImage(t, lan.Receivers[0], content))...)
}

func TestFirewallWithOnlyTheDocumentedPorts(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	receiver := lan.Receivers[0]
	must(t, lan.Server.Drop("udp dport != 6120"))
	must(t, receiver.Drop("udp dport != 6121"))
	_, listeners := pushImage(t, lan.Server, lan.Receivers, nil)
	_, content := offerImage(t, lan.Server)
	usedTheGroup(listeners[0], getImage(t, receiver, content))
	cfdpcln(t, receiver, "ls").succeeds().prints("image")
}

func TestBlockedReturnPathNamesOneWay(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	must(t, lan.Server.Drop(""))
	writeFile(t, lan.Server, "pushed", 64*kibibyte)
	listen(t, lan.Receivers[0])
	cfdpsrv(t, lan.Server, "send", "pushed").exits(exitFailure).prints("nobody answer", "--one-way")
}

// net.core.rmem_max is one setting for the whole machine, so the client asks for no more than it would be given.
func TestStockSocketBuffer(t *testing.T) {
	const stock = 212992
	lan := newLAN(t, lab.Options{Receivers: 1})
	receiver, config := lan.Receivers[0], client.Config{ReadBuffer: stock, Timeout: patience}
	content := writeFile(t, lan.Server, "served/image", sized(4, 16)*mebibyte)
	serve(t, lan.Server)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var buffers client.Finding
	must(t, receiver.Do(func() error {
		file, err := client.Get(ctx, config, "image", receiver.Home)
		t.Logf("%d drops in the host, loss %.3f", file.HostDrops, file.Loss)
		if err != nil {
			return err
		}
		return client.Doctor(ctx, config, func(f client.Finding) { buffers = f })
	}))
	wantFile(t, receiver, "image", content)
	if buffers.Verdict != client.Impaired || !strings.Contains(buffers.Advice, "rmem_max") {
		t.Errorf("the doctor says %+v", buffers)
	}
	unprivileged(t, receiver, "cfdpcln", "get", "image", "-o", "again").succeeds()
	wantFile(t, receiver, "again", content)
}

func TestSnoopingSwitch(t *testing.T) {
	t.Parallel()
	for name, snooping := range map[string]lab.Snooping{"querier": lab.SnoopWithQuerier,
		"no querier": lab.SnoopWithoutQuerier} {
		t.Run(name, func(t *testing.T) {
			lan := newLAN(t, lab.Options{Receivers: 2, Snooping: snooping})
			_, listeners := pushImage(t, lan.Server, lan.Receivers[:1], nil)
			_, content := offerImage(t, lan.Server)
			usedTheGroup(listeners[0], getImage(t, lan.Receivers[0], content))
			bystander, err := lan.Receivers[1].Counters()
			must(t, err)
			if snooping == lab.SnoopWithQuerier && bystander.Received.Bytes > mebibyte/4 {
				t.Errorf("a machine that did not join got %d bytes", bystander.Received.Bytes)
			}
		})
	}
}

func TestMembershipOutlivesAForgetfulSwitch(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1, Snooping: lab.SnoopWithQuerier})
	receiver := lan.Receivers[0]
	// Too short for unicast to be tried, which the release of the throttle would make look faster.
	content := writeFile(t, lan.Server, "served/image", 640*kibibyte)
	serve(t, lan.Server, "--rate", "8M")
	release := throttle(t, lan.Server)
	get := cfdpcln(t, receiver, "get", "image")
	awaitSent(t, lan.Server, 160*kibibyte) // in two seconds the kernel has stopped repeating its first join
	must(t, receiver.ForgetMember(wire.DefaultGroup))
	release()
	usedTheGroup(get.succeeds())
	wantFile(t, receiver, "image", content)
}

func TestManyClientsAndServersOnOneHost(t *testing.T) {
	t.Parallel()
	for _, group := range []string{"239.255.12.35", "ff15::1235", "ff12::1235"} {
		t.Run(group, func(t *testing.T) {
			longUnlessNamed(t, "239.255.12.35")
			lan := newLAN(t, lab.Options{Receivers: 1, IPv6: true})
			contents := map[string][]byte{}
			for _, name := range []string{"a", "b", "c"} {
				contents[name] = writeFile(t, lan.Server, name+"/"+name, 256*kibibyte)
				cfdpsrv(t, lan.Server, "serve", name, "--group", group, "--state", name+".db").prints("serving")
			}
			var checks []func()
			for _, host := range lan.Hosts() {
				for name, content := range contents {
					get := cfdpcln(t, host, "get", name, "-o", name+".copy", "--group", group)
					checks = append(checks, func() {
						usedTheGroup(get.succeeds())
						wantFile(t, host, name+".copy", content)
					})
				}
			}
			for _, check := range checks {
				check()
			}
		})
	}
}
