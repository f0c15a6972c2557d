//go:build !cfdp_plain

package udp

import (
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// x/net's ReadBatch allocates an address for every packet, so this file makes the system call itself.

const (
	readBatch = 64
	// readStride is no power of two, so that the buffers' starts do not all fall on the same cache lines.
	readStride = maxDatagram + 1536
	controlLen = 160
)

type reader struct {
	headers  [readBatch]mmsghdr
	vectors  [readBatch]unix.Iovec
	names    [readBatch]sockaddr
	zones    zones
	controls [readBatch][controlLen / 8]uint64 // words, for alignment
	buf      []byte

	call  func(fd uintptr) bool // kept, since making it for each read would allocate
	count int
	errno unix.Errno
	drops uint32
}

func (r *reader) init(blocking bool) {
	r.buf, r.count = make([]byte, readBatch*readStride), readBatch
	for i := range r.headers {
		r.vectors[i].Base = &r.buf[i*readStride]
		if blocking {
			r.buf[i*readStride], r.buf[i*readStride+1500] = 1, 1 // so that the first burst waits for no page faults
		}
		r.vectors[i].SetLen(maxDatagram)
		h := &r.headers[i].header
		h.Name, h.Control = (*byte)(unsafe.Pointer(&r.names[i])), (*byte)(unsafe.Pointer(&r.controls[i]))
		h.Iov = &r.vectors[i]
		h.SetIovlen(1)
	}
	r.call = func(fd uintptr) bool {
		// This cannot block, so the scheduler need not be told of it.
		n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&r.headers)), readBatch,
			unix.MSG_DONTWAIT, 0, 0)
		if errno == unix.EAGAIN && blocking {
			n, _, errno = unix.Syscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&r.headers)), readBatch,
				unix.MSG_WAITFORONE, 0, 0)
		}
		r.count, r.errno = int(n), errno
		if errno != 0 {
			r.count = 0
		}
		return blocking || errno != unix.EAGAIN
	}
}

// Drops is how many packets the kernel has dropped for want of room, as of the last Read.
func (c *Conn) Drops() uint32 {
	return c.reader.drops
}

// Read waits for packets, and reports whether more may be waiting.
func (c *Conn) Read() (packets []Packet, more bool, err error) {
	r := &c.reader
	if r.buf == nil {
		r.init(c.stream != nil)
	}
	for i := range r.count {
		r.headers[i].header.Namelen = unix.SizeofSockaddrInet6
		r.headers[i].header.SetControllen(controlLen)
	}
	if err := c.raw.Read(r.call); err != nil {
		return nil, false, err
	}
	if r.errno != 0 && r.errno != unix.EINTR && r.errno != unix.EAGAIN {
		return nil, false, r.errno
	}
	now := time.Now()
	c.packets = c.packets[:0]
	for i := range r.count {
		packet := Packet{From: r.names[i].get(&r.zones), Arrival: now}
		segment := r.parseControl(i, &packet)
		for data := r.buf[i*readStride:][:r.headers[i].length]; len(data) > 0; data = data[len(packet.Data):] {
			packet.Data = data[:min(segment, len(data))]
			c.packets = append(c.packets, packet)
		}
	}
	return c.packets, r.count == readBatch, nil
}

// parseControl fills in what the kernel said about a datagram, and returns the size of the packets merged in it.
func (r *reader) parseControl(i int, packet *Packet) (segment int) {
	segment = maxDatagram
	control := unsafe.Slice(r.headers[i].header.Control, r.headers[i].header.Controllen)
	for len(control) > unix.SizeofCmsghdr {
		header := (*unix.Cmsghdr)(unsafe.Pointer(&control[0]))
		data := unsafe.Pointer(&control[unix.CmsgLen(0)])
		switch {
		case header.Level == unix.IPPROTO_UDP && header.Type == unix.UDP_GRO:
			segment = max(int(*(*int32)(data)), 1)
		case header.Level == unix.SOL_SOCKET && header.Type == unix.SO_RXQ_OVFL:
			r.drops = *(*uint32)(data)
		case header.Level == unix.IPPROTO_IP && header.Type == unix.IP_PKTINFO:
			info := (*unix.Inet4Pktinfo)(data)
			to := netip.AddrFrom4(info.Addr)
			packet.Interface, packet.Multicast = int(info.Ifindex), to.IsMulticast()
			if info.Addr == info.Spec_dst { // they differ for a broadcast too
				packet.To = to
			}
		case header.Level == unix.IPPROTO_IPV6 && header.Type == unix.IPV6_PKTINFO:
			info := (*unix.Inet6Pktinfo)(data)
			to := netip.AddrFrom16(info.Addr)
			// What goes to all nodes stands for a broadcast.
			packet.Interface, packet.Multicast = int(info.Ifindex), to.IsMulticast() && to != allNodes
			if !to.IsMulticast() {
				packet.To = to
			}
		case header.Level == unix.SOL_SOCKET && header.Type == unix.SCM_TIMESTAMPNS:
			// The stamp is by the wall clock. Only its age is used, so that Arrival stays monotonic.
			age := time.Duration(packet.Arrival.UnixNano() - (*unix.Timespec)(data).Nano())
			if age > 0 && age < time.Minute {
				packet.Arrival = packet.Arrival.Add(-age)
			}
		}
		control = control[min(unix.CmsgSpace(int(header.Len)-unix.CmsgLen(0)), len(control)):]
	}
	return segment
}
