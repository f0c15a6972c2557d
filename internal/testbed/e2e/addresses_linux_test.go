package e2e

import (
	"context"
	"net"
	"testing"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// readdress gives a link one address in place of those that it has.
func readdress(t *testing.T, host *lab.Host, link *lab.Link, prefix string) {
	t.Helper()
	must(t, host.IPCommand("address", "flush", "dev", link.Interface))
	must(t, host.IPCommand("address", "add", prefix, "broadcast", "+", "dev", link.Interface))
}

// reachBy has a host send to an address through that card of its owner, which may not be the card that has it.
func reachBy(t *testing.T, host *lab.Host, address string, owner *lab.Host, card string) {
	t.Helper()
	var i *net.Interface
	must(t, owner.Do(func() (err error) {
		i, err = net.InterfaceByName(card)
		return err
	}))
	must(t, host.IPCommand("neighbour", "replace", address, "lladdr", i.HardwareAddr.String(), "dev", host.Interface))
}

func wantOneCopy(t *testing.T, links ...*lab.Link) {
	t.Helper()
	var bytes int64
	for _, link := range links {
		counters, err := link.Counters()
		must(t, err)
		bytes += counters.Sent.Bytes
	}
	if bytes > mebibyte*3/2 {
		t.Errorf("%d bytes were sent for a file of %d", bytes, mebibyte)
	}
}

func TestTwoCardsOnOneLANCarryOneCopy(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1, Segments: [][]int{{}}})
	server, second, receiver := lan.Server, lan.Server.Segment(1), lan.Receivers[0]
	must(t, second.MoveToSegment0())
	readdress(t, server, second, "10.77.9.9/16")
	reachBy(t, receiver, server.IP.String(), server, second.Interface)
	reachBy(t, receiver, "10.77.9.9", server, server.Interface)
	must(t, receiver.Lose(2, ""))
	sender, listeners := pushImage(t, server, lan.Receivers, nil, "--rate", "40M")
	usedTheGroup(sender, listeners[0])
	wantOneCopy(t, server.Link, second)
}

func TestTheSpareCardTakesOver(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1, Segments: [][]int{{}}})
	server, second, receiver := lan.Server, lan.Server.Segment(1), lan.Receivers[0]
	must(t, second.MoveToSegment0())
	readdress(t, server, second, "10.77.9.9/16")
	content := writeFile(t, server, "pushed", mebibyte)
	listener := listen(t, receiver, "--count", "1")
	throttle(t, server)
	sender := cfdpsrv(t, server, "send", "pushed", "--expect", "1", "--rate", "40M")
	listener.prints("receiving")
	must(t, server.Down())
	sender.succeeds()
	listener.succeeds()
	wantFile(t, receiver, "inbox/pushed", content)
}

func TestReportsReachTheLaneThatPolled(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2, Segments: [][]int{{}}})
	server, second := lan.Server, lan.Server.Segment(1)
	must(t, second.MoveToSegment0())
	reachBy(t, lan.Receivers[0], server.IP.String(), server, second.Interface)
	readdress(t, lan.Receivers[1], lan.Receivers[1].Link, "10.78.5.5/16")
	for _, host := range lan.Receivers {
		must(t, host.Lose(2, ""))
	}
	_, listeners := pushImage(t, server, lan.Receivers, nil, "--rate", "40M")
	usedTheGroup(listeners[0])
}

func TestSeparateLANsWithOneSubnetAreBothServed(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2, Segments: [][]int{{1}}})
	apart := lan.Receivers[1]
	must(t, apart.Down())
	readdress(t, lan.Server, lan.Server.Segment(1), "10.77.9.9/16")
	readdress(t, apart, apart.Segment(1), "10.77.9.10/16")
	must(t, lan.Server.IPCommand("route", "add", "10.77.9.10", "dev", lan.Server.Segment(1).Interface))
	pushImage(t, lan.Server, lan.Receivers, nil)
}

func TestAnswersComeFromTheAddressThatWasAsked(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	receiver := lan.Receivers[0]
	must(t, lan.Server.IPCommand("address", "add", "10.77.0.2/16", "dev", lan.Server.Interface))
	must(t, receiver.Drop("ip saddr != 10.77.0.2"))
	_, content := offerImage(t, lan.Server)
	cfdpcln(t, receiver, "ls", "--server", "10.77.0.2").succeeds().prints("image")
	getImage(t, receiver, content, "--server", "10.77.0.2")
}

func TestOneCopyServesEverySubnetOfACard(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	must(t, lan.Server.IPCommand("address", "add", "192.168.10.1/24", "broadcast", "+", "dev", lan.Server.Interface))
	other := lan.Receivers[1]
	readdress(t, other, other.Link, "192.168.10.2/24")
	must(t, other.Lose(2, anyMulticast))
	pushImage(t, lan.Server, lan.Receivers, nil, "--rate", "40M")
	wantOneCopy(t, lan.Server.Link)
	_, content := offerImage(t, lan.Server)
	usedTheGroup(getImage(t, other, content), getImage(t, lan.Receivers[0], content))
}

func TestAReceiverWithTwoCardsCountsEachPacketOnce(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1, Segments: [][]int{{0}}})
	receiver, second := lan.Receivers[0], lan.Receivers[0].Segment(1)
	must(t, second.MoveToSegment0())
	readdress(t, receiver, second, "10.77.9.9/16")
	must(t, receiver.Lose(10, anyMulticast))
	must(t, second.Lose(10, anyMulticast))
	_, content := offerImage(t, lan.Server, "--rate", "40M", "--interface", lan.Server.Interface)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	must(t, receiver.Do(func() error {
		file, err := client.Get(ctx, client.Config{Timeout: patience}, "image", receiver.Home)
		if err == nil && file.Loss < 0.02 {
			t.Errorf("each card loses a tenth, and the loss is given as %.3f", file.Loss)
		}
		return err
	}))
	wantFile(t, receiver, "image", content)
}

func TestAFetchGoesOnWhenBothEndsAreRenumbered(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	receiver := lan.Receivers[0]
	server, content := offerImage(t, lan.Server)
	cut := cutAfter(t, lan.Server, mebibyte/4)
	get := cfdpcln(t, receiver, "get", "image")
	cut.await()
	readdress(t, lan.Server, lan.Server.Link, "192.168.10.1/24")
	readdress(t, receiver, receiver.Link, "192.168.10.2/24")
	// So that no poll shows the new address.
	server.interrupt().succeeds()
	serve(t, lan.Server)
	cut.reconnect()
	get.succeeds()
	wantFile(t, receiver, "image", content)
}

func TestTheOtherCardTakesOverWhenACableIsPulled(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"sender", "server", "one-way", "receiver"} {
		t.Run(name, func(t *testing.T) {
			lan := newLAN(t, lab.Options{Receivers: 1, Segments: [][]int{{0}}})
			receiver, docked, plain := lan.Receivers[0], lan.Server, lan.Receivers[0]
			if name == "receiver" {
				docked, plain = plain, docked
			}
			must(t, plain.Segment(1).Down())
			must(t, docked.Segment(1).MoveToSegment0())
			readdress(t, docked, docked.Segment(1), "10.77.9.9/16")
			content := writeFile(t, lan.Server, "served/a", 2*mebibyte)
			var taker, giver command
			switch name {
			case "server":
				giver = serve(t, lan.Server, "--rate", "10M")
				taker = cfdpcln(t, receiver, "get", "a", "-o", "inbox/")
			case "one-way":
				taker = listen(t, receiver, "--count", "1", "--silent")
				giver = cfdpsrv(t, lan.Server, "send", "served/a", "--rate", "10M", "--one-way", "--carousel")
			default:
				taker = listen(t, receiver, "--count", "1")
				giver = cfdpsrv(t, lan.Server, "send", "served/a", "--rate", "10M", "--expect", "1")
			}
			taker.prints("receiving")
			must(t, docked.Unplug())
			taker.succeeds()
			wantFile(t, receiver, "inbox/a", content)
			if docked == lan.Server {
				giver.prints("has no link")
			}
			if name == "sender" || name == "receiver" {
				giver.succeeds()
			}
		})
	}
}
