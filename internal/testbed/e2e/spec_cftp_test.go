package e2e

import (
	"bytes"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// cftpPeer is a recipient written from the CFTP draft, for a file of four blocks.
type cftpPeer struct {
	t             *testing.T
	lan           *lab.LAN
	control, data specSocket
	source        netip.AddrPort
	ticket        uint32
	announcement  []byte
	content       []byte
	waiting       bool      // the last block ended a round
	waitEnds      time.Time // the soonest that the source's wait after the last round can be over
	send          command
}

// cftpWait is the draft's wait for requests after a round.
const cftpWait = 750 * time.Millisecond

// startCFTPPeer has the source expect one recipient. It would otherwise end as soon as a wait drew nothing,
// and the peer and the source would both have to be quicker than that.
func startCFTPPeer(t *testing.T, flags ...string) *cftpPeer {
	lan := newLAN(t, lab.Options{Receivers: 1})
	p := &cftpPeer{t: t, lan: lan, content: writeFile(t, lan.Server, "map.png", 3*512+77),
		source: netip.AddrPortFrom(lan.Server.IP, 6120)}
	p.control, p.data = openSpecSocket(t, lan.Receivers[0], "0.0.0.0:0"), openSpecSocket(t, lan.Receivers[0],
		"239.255.12.35:6121")
	lab.Program(t, "cfdpsrv") // built before the clock starts
	p.waitEnds = time.Now()
	p.send = cfdpsrv(t, lan.Server, with(flags, "send", "map.png", "--wire", "cftp", "--block-size", "512",
		"--meta", "area=north", "--expect", "1")...)
	p.announcement = p.data.next()
	want := slices.Concat([]byte{'T', 0, 0, 11, 0, 4, 2, 0}, []byte("map.png"), make([]byte, 248),
		[]byte("area=north\n"))
	if wordSum(p.announcement) != 0 || !bytes.Equal(p.announcement[8:], want) {
		t.Fatalf("the ticket is %x", p.announcement)
	}
	p.ticket = netOrder.Uint32(p.announcement)
	p.wantTickets(2)
	return p
}

func (p *cftpPeer) wantTickets(copies int) {
	p.t.Helper()
	for range copies {
		if packet := p.data.next(); !bytes.Equal(packet, p.announcement) {
			p.t.Fatalf("want the ticket again, got %x", packet)
		}
	}
}

func (p *cftpPeer) request(numbers ...int) []byte {
	return summed(p.ticket, append([]int{len(numbers)}, numbers...)...)
}

// isReminder reports whether a packet may be the ticket that the source repeats 100 ms after a wait that drew nothing.
// None can come sooner, so a quick peer still finds a ticket that is sent with a repair.
func (p *cftpPeer) isReminder(packet []byte) bool {
	return bytes.Equal(packet, p.announcement) && time.Since(p.waitEnds) >= 100*time.Millisecond
}

// wantBlocks wants exactly those next, with EOT on the last if they end a round, and on no other.
func (p *cftpPeer) wantBlocks(endsRound bool, numbers ...int) {
	p.t.Helper()
	for i, number := range numbers {
		packet, eot := p.data.nextSummed(p.ticket), endsRound && i == len(numbers)-1
		for tries := 0; i == 0 && p.waiting && p.isReminder(packet) && tries < 100; tries++ {
			packet = p.data.nextSummed(p.ticket)
		}
		if packet[8] != 'B' || (packet[9] != 0) != eot || field16(packet, 10) != number ||
			!bytes.Equal(packet[12:], blockOf(p.content, number)) {
			p.t.Fatalf("want block %d with EOT %v, got %d bytes after %x", number, eot, len(packet)-12, packet[:12])
		}
	}
	if p.waiting && time.Now().Before(p.waitEnds) {
		p.t.Errorf("a round came %v before the wait was over", time.Until(p.waitEnds))
	}
	p.waiting = endsRound
	if endsRound {
		p.waitEnds = p.waitEnds.Add(cftpWait)
	}
}

func (p *cftpPeer) acknowledge() {
	p.t.Helper()
	p.control.send(p.request(), p.source)
	p.send.succeeds().prints("1 of 1 confirmed", p.lan.Receivers[0].IP.String())
	for _, packet := range p.data.rest() {
		if !p.isReminder(packet) {
			p.t.Errorf("want silence, got %x", packet)
		}
	}
}

func TestSpecCFTPMergesRequestsOverUDPAfterTheWait(t *testing.T) {
	p := startCFTPPeer(t)
	p.wantBlocks(true, 0, 1, 2, 3)
	must(t, p.send.Pause()) // so that the wait cannot end between them
	for _, request := range [][]byte{p.request(2), damaged(p.request(3)), damaged(p.request()), p.request(0, 2, 4)} {
		p.control.send(request, p.source)
	}
	must(t, p.send.Resume())
	p.wantBlocks(true, 0, 2)
	p.acknowledge()
}

func TestSpecCFTPRequestsOverTCP(t *testing.T) {
	p := startCFTPPeer(t)
	p.wantBlocks(true, 0, 1, 2, 3)
	var conn net.Conn
	must(t, p.lan.Receivers[0].Do(func() (err error) {
		conn, err = net.DialTimeout("tcp4", p.source.String(), patience)
		return err
	}))
	defer conn.Close()
	write := func(bytes []byte) {
		_, err := conn.Write(bytes)
		must(t, err)
	}
	for piece := range slices.Chunk(p.request(1, 3), 3) {
		write(piece)
		time.Sleep(5 * time.Millisecond)
	}
	p.wantBlocks(true, 1, 3)
	write(slices.Concat(p.request(0), damaged(p.request(3)), p.request(2)))
	p.wantBlocks(true, 0, 2)
	write(p.request())
	p.send.succeeds().prints("1 of 1 confirmed")
}

func TestSpecCFTPFoldsALateRequestIntoTheNextRound(t *testing.T) {
	p := startCFTPPeer(t, "--packet-delay", "200ms")
	p.wantBlocks(true, 0, 1, 2, 3)
	p.control.send(p.request(1, 2, 3), p.source)
	p.wantBlocks(false, 1)
	p.control.send(p.request(0), p.source)
	p.wantBlocks(true, 2, 3)
	p.wantBlocks(true, 0)
	p.acknowledge()
}

func TestSpecCFTPRepeatsOnlyTheFirstTransmission(t *testing.T) {
	p := startCFTPPeer(t, "--repeat", "2")
	p.wantBlocks(false, 0, 1, 2, 3)
	p.wantTickets(3)
	p.wantBlocks(true, 0, 1, 2, 3)
	p.control.send(p.request(1), p.source)
	p.wantBlocks(true, 1)
	p.acknowledge()
}

func TestSpecCFTPRemindsARecipientThatIsLate(t *testing.T) {
	p := startCFTPPeer(t)
	p.wantBlocks(true, 0, 1, 2, 3)
	if packet := p.data.next(); !p.isReminder(packet) {
		t.Fatalf("want the ticket once the wait is over, got %x", packet)
	}
	p.control.send(p.request(1), p.source)
	p.wantBlocks(true, 1)
	p.acknowledge()
}

func TestSpecCFTPDropsARequestForAClosedTicket(t *testing.T) {
	// The second file keeps the source running once the first is closed.
	lan := newLAN(t, lab.Options{Receivers: 1})
	writeFile(t, lan.Server, "short", 1)
	writeFile(t, lan.Server, "long", 30*512)
	control, data := openSpecSocket(t, lan.Receivers[0], "0.0.0.0:0"), openSpecSocket(t, lan.Receivers[0],
		"239.255.12.35:6121")
	source := netip.AddrPortFrom(lan.Server.IP, 6120)
	send := cfdpsrv(t, lan.Server, "send", "short", "long", "--wire", "cftp", "--block-size", "512", "--packet-delay",
		"50ms", "--ack-wait", "300ms")
	closed, asked := netOrder.Uint32(data.next()), false
	for range 2 + 1 + 3 + 30 {
		packet := data.next()
		if ticket := netOrder.Uint32(packet); ticket != closed && packet[8] == 'B' && field16(packet, 10) == 20 {
			control.send(summed(closed, 1, 0), source)
			asked = true
		}
	}
	send.exits(exitFailure).prints("nobody answered")
	if !asked {
		t.Fatal("the second file never came")
	}
	data.staysQuiet(10 * time.Millisecond)
	control.staysQuiet(10 * time.Millisecond)
}
