package e2e

// What the clients that are written from the specifications share. They use none of the product's packages.

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

var netOrder = binary.BigEndian

func wordSum(packet []byte) (sum uint32) {
	for i, b := range packet {
		sum += uint32(b) << (24 - 8*(i%4))
	}
	return sum
}

// summed builds a packet of a ticket, a checksum and 16-bit fields.
func summed(ticket uint32, fields ...int) []byte {
	packet := netOrder.AppendUint64(nil, uint64(ticket)<<32)
	for _, field := range fields {
		packet = netOrder.AppendUint16(packet, uint16(field))
	}
	netOrder.PutUint32(packet[4:], ^wordSum(packet)+1)
	return packet
}

func damaged(packet []byte) []byte {
	packet = slices.Clone(packet)
	packet[7] ^= 1
	return packet
}

func field16(packet []byte, offset int) int { return int(netOrder.Uint16(packet[offset:])) }

type specSocket struct {
	*net.UDPConn
	t *testing.T
}

func openSpecSocket(t *testing.T, host *lab.Host, address string) specSocket {
	t.Helper()
	s, local := specSocket{t: t}, net.UDPAddrFromAddrPort(netip.MustParseAddrPort(address))
	must(t, host.Do(func() (err error) {
		if local.IP.IsMulticast() {
			s.UDPConn, err = net.ListenMulticastUDP("udp4", nil, local)
		} else {
			s.UDPConn, err = net.ListenUDP("udp4", local)
		}
		return err
	}))
	t.Cleanup(func() { s.Close() })
	return s
}

func (s specSocket) send(packet []byte, to netip.AddrPort) {
	s.t.Helper()
	_, err := s.WriteToUDPAddrPort(packet, to)
	must(s.t, err)
}

func (s specSocket) next() []byte {
	s.t.Helper()
	packet := s.within(patience)
	if packet == nil {
		s.t.Fatalf("no packet came in %v", patience)
	}
	return packet
}

// nextSummed wants a packet of that ticket with a right checksum.
func (s specSocket) nextSummed(ticket uint32) []byte {
	s.t.Helper()
	packet := s.next()
	if len(packet) < 12 || wordSum(packet) != 0 || netOrder.Uint32(packet) != ticket {
		s.t.Fatalf("want ticket %x and a sum of zero, got %x", ticket, packet)
	}
	return packet
}

// rest returns what has come, up to the first short silence.
func (s specSocket) rest() (packets [][]byte) {
	s.t.Helper()
	for range 1000 {
		packet := s.within(10 * time.Millisecond)
		if packet == nil {
			break
		}
		packets = append(packets, packet)
	}
	return packets
}

// within returns nil if no packet comes in that time.
func (s specSocket) within(wait time.Duration) []byte {
	s.t.Helper()
	packet := make([]byte, 4096)
	must(s.t, s.SetReadDeadline(time.Now().Add(wait)))
	n, err := s.Read(packet)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	}
	must(s.t, err)
	return packet[:n]
}

func (s specSocket) staysQuiet(wait time.Duration) {
	s.t.Helper()
	if packet := s.within(wait); packet != nil {
		s.t.Fatalf("want silence, got %.16x", packet)
	}
}

func blockOf(content []byte, number int) []byte {
	return content[number*512 : min((number+1)*512, len(content))]
}
