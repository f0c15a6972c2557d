package lab

import (
	"errors"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/coherentcast/cfdp/internal/testbed"
)

var group = netip.MustParseAddrPort("239.255.0.1:5000")

// open returns a socket on the host that hears both the group and unicast on the group's port.
func open(t *testing.T, host *Host) (socket *net.UDPConn) {
	t.Helper()
	must(t, host.Do(func() error {
		device, err := net.InterfaceByName(host.Interface)
		if err != nil {
			return err
		}
		socket, err = net.ListenMulticastUDP("udp4", device, net.UDPAddrFromAddrPort(group))
		return err
	}))
	t.Cleanup(func() { socket.Close() })
	return socket
}

func openUnicast(t *testing.T, host *Host) (socket *net.UDPConn) {
	t.Helper()
	must(t, host.Do(func() (err error) {
		socket, err = net.ListenUDP("udp", &net.UDPAddr{Port: int(group.Port())})
		return err
	}))
	t.Cleanup(func() { socket.Close() })
	return socket
}

func at(address netip.Addr) netip.AddrPort { return netip.AddrPortFrom(address, group.Port()) }

func send(t *testing.T, socket *net.UDPConn, to netip.AddrPort, text string) {
	t.Helper()
	_, err := socket.WriteToUDPAddrPort([]byte(text), to)
	must(t, err)
}

func receive(t *testing.T, socket *net.UDPConn) string {
	t.Helper()
	must(t, socket.SetReadDeadline(time.Now().Add(patience)))
	buffer := make([]byte, 1<<16)
	n, err := socket.Read(buffer)
	must(t, err)
	return string(buffer[:n])
}

func expect(t *testing.T, socket *net.UDPConn, want string) {
	t.Helper()
	if got := receive(t, socket); got != want {
		t.Fatalf("received %.40q, want %.40q", got, want)
	}
}

func counters(t *testing.T, link *Link) Counters {
	t.Helper()
	read, err := link.Counters()
	must(t, err)
	return read
}

func TestFirstMulticastReachesEveryReceiver(t *testing.T) {
	t.Parallel()
	crowd := 10
	if testbed.Long() {
		crowd = 200
	}
	for name, options := range map[string]Options{
		"crowd":      {Receivers: crowd},
		"offload":    {Receivers: 2, Offload: true},
		"delay":      {Receivers: 2, Delay: time.Millisecond},
		"no querier": {Receivers: 2, Snooping: SnoopWithoutQuerier},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lan := ForTest(t, options)
			var sockets []*net.UDPConn
			for _, receiver := range lan.Receivers {
				sockets = append(sockets, open(t, receiver))
			}
			send(t, open(t, lan.Server), group, name)
			for _, socket := range sockets {
				expect(t, socket, name)
			}
		})
	}
}

func TestRoutes(t *testing.T) {
	t.Parallel()
	for _, absent := range []bool{false, true} {
		output, err := ForTest(t, Options{NoMulticastRoute: absent}).Server.Command("cat", "/proc/net/route").Output()
		must(t, err)
		routes := string(output)
		if strings.Contains(routes, "eth0\t00000000") || strings.Contains(routes, "E0") == absent {
			t.Errorf("with NoMulticastRoute %v:\n%s", absent, routes)
		}
	}
}

func TestQuerierKeepsAGroupFromOthers(t *testing.T) {
	t.Parallel()
	lan := ForTest(t, Options{Receivers: 2, Snooping: SnoopWithQuerier})
	server, member, outsider := openUnicast(t, lan.Server), open(t, lan.Receivers[0]), lan.Receivers[1]
	payload := strings.Repeat("x", 1400)
	eventually(t, "the member has had 20 packets", func() bool {
		send(t, server, group, payload)
		return counters(t, lan.Receivers[0].Link).Received.Bytes > 20*1400
	})
	expect(t, member, payload)
	if got := counters(t, outsider.Link).Received.Bytes; got > 10*1400 {
		t.Errorf("the outsider received %d bytes", got)
	}
}

func TestOffloadDecidesWhetherBatchesAreCut(t *testing.T) {
	t.Parallel()
	for _, offload := range []bool{false, true} {
		lan := ForTest(t, Options{Receivers: 1, Offload: offload})
		server, receiver := openUnicast(t, lan.Server), open(t, lan.Receivers[0])
		raw, err := server.SyscallConn()
		must(t, err)
		must(t, raw.Control(func(descriptor uintptr) {
			must(t, unix.SetsockoptInt(int(descriptor), unix.SOL_UDP, unix.UDP_SEGMENT, 4))
		}))
		send(t, server, group, strings.Repeat("four", 40))
		for range 40 {
			expect(t, receiver, "four")
		}
		if sent := counters(t, lan.Server.Link).Sent.Packets; (sent < 40) != offload {
			t.Errorf("with offload %v, 40 segments left as %d packets", offload, sent)
		}
	}
}

func TestDelayHoldsJumboFramesBothWays(t *testing.T) {
	t.Parallel()
	const delay = 30 * time.Millisecond
	lan := ForTest(t, Options{Receivers: 1, Delay: delay, MTU: 9000})
	server, receiver := open(t, lan.Server), open(t, lan.Receivers[0])
	jumbo := strings.Repeat("x", 9000-28)
	start := time.Now()
	send(t, server, group, jumbo)
	expect(t, receiver, jumbo)
	send(t, receiver, group, "back")
	expect(t, server, "back")
	// A lower bound holds however slow the machine is.
	if elapsed := time.Since(start); elapsed < 2*delay {
		t.Errorf("the round trip took only %v", elapsed)
	}
	if sent := counters(t, lan.Server.Link).Sent; sent.Bytes < 9014 || sent.Packets > 5 {
		t.Errorf("the frame did not leave whole: %+v", sent)
	}
}

func TestSegmentsAndIPv6(t *testing.T) {
	t.Parallel()
	lan := ForTest(t, Options{Receivers: 2, IPv6: true, Segments: [][]int{{1}}})
	if lan.Receivers[0].Segment(1) != nil {
		t.Error("r0 is on segment 1")
	}
	host := lan.Receivers[1]
	server, receiver := openUnicast(t, lan.Server), openUnicast(t, host)
	for _, address := range []netip.Addr{host.IP, host.IPv6, host.Segment(1).IP, host.Segment(1).IPv6} {
		send(t, server, at(address), address.String())
		expect(t, receiver, address.String())
	}
}

func TestLoseDropAndHeal(t *testing.T) {
	t.Parallel()
	lan := ForTest(t, Options{Receivers: 1})
	host := lan.Receivers[0]
	server, receiver := open(t, lan.Server), open(t, host)
	// The rules spare the longer marker, which shows that what preceded it has been judged.
	const short, marker = "udp length 9", "marker"
	survivors := func() (count int) {
		for range 100 {
			send(t, server, group, "x")
		}
		send(t, server, group, marker)
		for receive(t, receiver) != marker {
			count++
		}
		return count
	}
	must(t, host.Heal())
	must(t, host.Lose(50, short))
	if got := survivors(); got < 15 || got > 85 { // seven standard deviations
		t.Errorf("%d of 100 survived 50%% loss", got)
	}
	must(t, host.Lose(100, short))
	if got := survivors(); got != 0 {
		t.Errorf("%d survived total loss", got)
	}
	must(t, host.Heal())
	if got := survivors(); got < 90 { // another CPU may let the marker overtake a few
		t.Errorf("only %d survived a healed link", got)
	}
	if host.Drop("no such match") == nil || host.Lose(101, "") == nil {
		t.Error("a bad rule was accepted")
	}
}

func TestCutAfterPassesSoManyBytes(t *testing.T) {
	t.Parallel()
	const packet = 1000
	lan := ForTest(t, Options{Receivers: 1})
	server, receiver := openUnicast(t, lan.Server), open(t, lan.Receivers[0])
	for _, letter := range []string{"a", "b"} {
		must(t, lan.Server.CutAfter(packet*5/2))
		for range 5 {
			send(t, server, group, strings.Repeat(letter, packet))
		}
		for range 2 {
			expect(t, receiver, strings.Repeat(letter, packet))
		}
	}
	must(t, lan.Server.Reconnect())
	send(t, server, group, "again")
	expect(t, receiver, "again")
	sent, _, err := lan.Server.Datagrams()
	must(t, err)
	_, received, err := lan.Receivers[0].Datagrams()
	if sent != 11 || received != 5 || err != nil {
		t.Errorf("counted %d datagrams sent and %d received, want 11 and 5: %v", sent, received, err)
	}
}

func TestCapsAreInstalled(t *testing.T) {
	t.Parallel()
	lan := ForTest(t, Options{})
	must(t, lan.Server.Cap(40*Mbit))
	must(t, lan.Server.CapPort(10*Mbit))
	for where, want := range map[namespace]string{lan.Server.namespace: "rate 40Mbit", lan.switchNS: "rate 10Mbit"} {
		must(t, where.do(func() error {
			queues, err := runTool("", "tc", "qdisc")
			if !strings.Contains(string(queues), want) {
				t.Errorf("no %q in:\n%s", want, queues)
			}
			return err
		}))
	}
}

func TestUpUndoesDownAndUnplug(t *testing.T) {
	t.Parallel()
	for _, delay := range []time.Duration{0, time.Millisecond} {
		lan := ForTest(t, Options{Receivers: 1, Delay: delay, IPv6: true})
		server, receiver := openUnicast(t, lan.Server), open(t, lan.Receivers[0])
		must(t, lan.Server.Down())
		if _, err := server.WriteToUDPAddrPort([]byte("down"), group); err == nil {
			t.Error("sent through an interface that is down")
		}
		must(t, lan.Server.Up())
		send(t, server, group, "up")
		expect(t, receiver, "up")
	}
	lan := ForTest(t, Options{Receivers: 1})
	server, receiver := openUnicast(t, lan.Server), open(t, lan.Receivers[0])
	must(t, lan.Server.Unplug())
	send(t, server, group, "unplugged")
	must(t, lan.Server.Up())
	send(t, server, group, "plugged in")
	expect(t, receiver, "plugged in")
}

func TestCloseRemovesEverything(t *testing.T) {
	t.Parallel()
	lan := ForTest(t, Options{Delay: time.Hour})
	sleeper, err := lan.Server.Start("sleep", "60")
	must(t, err)
	must(t, lan.Close())
	if sleeper.Running() {
		t.Error("a program outlived the LAN")
	}
	for _, path := range []string{lan.Server.Home, lan.Server.namespace.path(), lan.switchNS.path()} {
		if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("%s is left behind: %v", path, err)
		}
	}
	if _, err := lan.Server.Start("true"); err == nil {
		t.Error("started a program on a closed LAN")
	}
}

func TestBadOptionsAreRefused(t *testing.T) {
	for want, options := range map[string]Options{
		"-1 receivers":     {Receivers: -1},
		"MTU of 10":        {MTU: 10},
		"delay of -1s":     {Delay: -time.Second},
		"lists receiver 1": {Receivers: 1, Segments: [][]int{{1}}},
		"lists receiver 0": {Receivers: 1, Segments: [][]int{{0, 0}}},
	} {
		if _, err := New(options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
