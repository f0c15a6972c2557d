package e2e

import (
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

const (
	dataPort    = wire.DefaultDataPort
	controlPort = wire.DefaultControlPort
	maxCaptured = 20_000
)

var dataGroup = netip.AddrPortFrom(wire.DefaultGroup, dataPort)

// recording is the UDP payloads that reach one port of a lab host, whoever listens there.
type recording struct {
	port    int
	socket  *os.File
	done    chan struct{}
	packets [][]byte
}

func capture(t *testing.T, host *lab.Host, port int) *recording {
	t.Helper()
	openSpecSocket(t, host, netip.AddrPortFrom(wire.DefaultGroup, 9).String()) // only to join the group
	r := &recording{port: port, done: make(chan struct{})}
	must(t, host.Do(func() error {
		fd, err := unix.Socket(unix.AF_INET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.IPPROTO_UDP)
		if err != nil {
			return err
		}
		r.socket = os.NewFile(uintptr(fd), "capture")
		return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 4*mebibyte)
	}))
	go func() {
		defer close(r.done)
		r.readFrom(r.socket.Read)
	}()
	t.Cleanup(func() { r.socket.Close() })
	return r
}

func (r *recording) readFrom(read func([]byte) (int, error)) {
	for packet := make([]byte, 1<<16); len(r.packets) < maxCaptured; {
		n, err := read(packet)
		if err != nil {
			return
		}
		if udp := packet[4*(packet[0]&15) : n]; field16(udp, 2) == r.port {
			r.packets = append(r.packets, slices.Clone(udp[8:]))
		}
	}
}

func (r *recording) stop() [][]byte {
	_ = r.socket.SetReadDeadline(time.Now().Add(300 * time.Millisecond)) // it fails only once closed
	<-r.done
	// A reader that had no processor before the deadline has left packets in the socket.
	if raw, err := r.socket.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			r.readFrom(func(packet []byte) (int, error) { return unix.Read(int(fd), packet) })
		})
	}
	return r.packets
}

func holdsNAK(packets [][]byte) bool {
	return slices.ContainsFunc(packets, func(packet []byte) bool {
		m, _ := new(native.Codec).Decode(packet)
		report, ok := m.(*wire.Report)
		return ok && len(report.Wants) > 0
	})
}
