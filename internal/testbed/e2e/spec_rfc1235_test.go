package e2e

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// rfcPeer is a client written from RFC 1235, for a file of eight blocks.
type rfcPeer struct {
	t             *testing.T
	control, data specSocket
	server        netip.AddrPort
	ticket        uint32
	content       []byte
}

func startRFCPeer(t *testing.T, broadcast bool) *rfcPeer {
	return startRFCPeerOn(t, newLAN(t, lab.Options{Receivers: 1}), broadcast)
}

func startRFCPeerOn(t *testing.T, lan *lab.LAN, broadcast bool, flags ...string) *rfcPeer {
	p := &rfcPeer{t: t, content: writeFile(t, lan.Server, "served/boot/image", 7*512+101)}
	serve(t, lan.Server, append([]string{"--wire", "rfc1235"}, flags...)...)
	// Bound to the subnet's broadcast address, it hears nothing that is sent to any other.
	p.control, p.data = openSpecSocket(t, lan.Receivers[0], "0.0.0.0:0"), openSpecSocket(t, lan.Receivers[0],
		"10.77.255.255:6121")
	to := lan.Server.IP
	if broadcast {
		to = netip.MustParseAddr("10.77.255.255")
	}
	p.control.send([]byte("RQTKboot/image\x00"), netip.AddrPortFrom(to, 120))
	reply := p.control.next()
	if len(reply) != 24 || string(reply[:4]) != "TIYT" {
		t.Fatalf("the reply is %x", reply)
	}
	p.ticket, p.server = netOrder.Uint32(reply[4:]), netip.AddrPortFrom(netip.AddrFrom4([4]byte(reply[16:])),
		netOrder.Uint16(reply[22:]))
	if netOrder.Uint32(reply[8:]) != 512 || int(netOrder.Uint32(reply[12:])) != len(p.content) ||
		p.server.Addr() != lan.Server.IP || field16(reply, 20) != 6121 {
		t.Fatalf("the ticket is %x", reply)
	}
	return p
}

func (p *rfcPeer) fulreq() []byte { return summed(p.ticket, 'F'<<8, 0) }

func (p *rfcPeer) parreq(numbers ...int) []byte {
	return summed(p.ticket, append([]int{'P' << 8, 2 * len(numbers)}, numbers...)...)
}

func (p *rfcPeer) wantBlocks(numbers ...int) {
	p.t.Helper()
	for _, number := range numbers {
		packet, want := p.data.nextSummed(p.ticket), blockOf(p.content, number)
		if field16(packet, 8) != number || field16(packet, 10) != len(want) || !bytes.Equal(packet[12:], want) {
			p.t.Fatalf("want block %d, got %d bytes after %x", number, len(packet)-12, packet[:12])
		}
	}
}

func TestSpecRFC1235Requests(t *testing.T) {
	t.Parallel()
	for name, broadcast := range map[string]bool{"unicast": false, "broadcast": true} {
		t.Run(name, func(t *testing.T) {
			p := startRFCPeer(t, broadcast)
			p.data.staysQuiet(200 * time.Millisecond)
			for range 2 {
				p.control.send(p.fulreq(), p.server)
				p.wantBlocks(0, 1, 2, 3, 4, 5, 6, 7)
				p.control.send(p.parreq(7, 2, 5, 2, 8, 65535), p.server)
				p.wantBlocks(2, 5, 7)
			}
			p.data.staysQuiet(200 * time.Millisecond)
		})
	}
}

func TestSpecRFC1235BadRequestsDrawNothing(t *testing.T) {
	p := startRFCPeer(t, false)
	for _, packet := range [][]byte{
		damaged(p.fulreq()), damaged(p.parreq(1)), p.parreq(), summed(p.ticket+1, 'F'<<8, 0),
		summed(p.ticket, 'X'<<8, 0),
		summed(p.ticket, 'P'<<8, 4, 1), []byte("RQTKabsent\x00"), []byte("RQTKboot/image"), {},
	} {
		p.control.send(packet, p.server)
	}
	p.data.staysQuiet(300 * time.Millisecond)
	p.control.staysQuiet(10 * time.Millisecond)
	p.control.send(p.parreq(3), p.server)
	p.wantBlocks(3)
}

func TestSpecRFC1235DelayAndRequestsDuringATransfer(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	withEnoughTime(t, 100*time.Millisecond, func(delay time.Duration) bool {
		p := startRFCPeerOn(t, lab.ForTest(t, lab.Options{Receivers: 1}), false, "--packet-delay", delay.String())
		asked := time.Now()
		p.control.send(p.fulreq(), p.server)
		p.wantBlocks(0, 1)
		p.control.send(p.fulreq(), p.server)
		p.control.send(p.parreq(0), p.server)
		if time.Since(asked) > 4*delay {
			return false // the transfer may have been over
		}
		p.wantBlocks(2, 3, 4, 5, 6, 7, 0)
		if took := time.Since(asked); took < 8*delay {
			t.Errorf("nine packets took only %v", took)
		}
		p.data.staysQuiet(3 * delay)
		return true
	})
}
