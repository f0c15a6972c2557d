//go:build !cfdp_plain

package udp

import (
	"cmp"
	"net"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/coherentcast/cfdp/internal/wire"
)

const writeBatch = 64

// controls is one send's control messages: its source address, and the size of the packets to cut it into.
type controls struct {
	words  [8]uint64 // for alignment
	length int
}

// add appends a message, and returns the place for its data.
func (c *controls) add(level, kind int32, size int) unsafe.Pointer {
	header := (*unix.Cmsghdr)(unsafe.Add(unsafe.Pointer(&c.words), c.length))
	header.Level, header.Type = level, kind
	header.SetLen(unix.CmsgLen(size))
	c.length += unix.CmsgSpace(size)
	return unsafe.Add(unsafe.Pointer(header), unix.CmsgLen(0))
}

func (c *controls) addSource(to Destination) {
	if !to.Source.IsValid() && to.via == 0 {
		return
	}
	source := cmp.Or(to.Source, Any(to.Address.Addr(), 0).Addr())
	if source.Is4() {
		info := (*unix.Inet4Pktinfo)(c.add(unix.IPPROTO_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo))
		*info = unix.Inet4Pktinfo{Spec_dst: source.As4(), Ifindex: int32(to.via)}
	} else {
		info := (*unix.Inet6Pktinfo)(c.add(unix.IPPROTO_IPV6, unix.IPV6_PKTINFO, unix.SizeofInet6Pktinfo))
		*info = unix.Inet6Pktinfo{Addr: source.As16(), Ifindex: uint32(to.via)}
	}
}

type writer struct {
	segment  bool
	name     sockaddr
	zones    zones
	headers  [writeBatch]mmsghdr
	vectors  [writeBatch]unix.Iovec
	controls [writeBatch]controls
	ends     [writeBatch]int // the packet after each message's last

	call  func(fd uintptr) bool
	count int
	sent  int
	errno unix.Errno

	impatient bool // a full socket is an error
	written   int  // packets of the batch that went before an error
}

func (w *writer) send(fd uintptr) bool {
	var n uintptr
	if w.impatient {
		// This cannot block. Told of it, the scheduler would hand the processor to another thread for every batch.
		n, _, w.errno = unix.RawSyscall6(unix.SYS_SENDMMSG, fd, uintptr(unsafe.Pointer(&w.headers)), uintptr(w.count),
			unix.MSG_DONTWAIT, 0, 0)
	} else {
		n, _, w.errno = unix.Syscall6(unix.SYS_SENDMMSG, fd, uintptr(unsafe.Pointer(&w.headers)), uintptr(w.count),
			0, 0, 0)
	}
	w.sent = int(n)
	return w.errno != unix.EAGAIN || w.impatient
}

// pack makes messages of the batch's packets from the given one on, as many as one call takes.
func (w *writer) pack(batch *wire.Batch, from int, segment bool, to Destination) {
	for w.count = 0; w.count < writeBatch && from < len(batch.Ends); w.count++ {
		i, end := w.count, from+1
		if segment {
			end = segmentRun(batch, from)
		}
		w.vectors[i].Base = &batch.Bytes[batch.Start(from)]
		w.vectors[i].SetLen(batch.Ends[end-1] - batch.Start(from))
		h := &w.headers[i].header
		*h = unix.Msghdr{Name: (*byte)(unsafe.Pointer(&w.name)), Namelen: unix.SizeofSockaddrInet6, Iov: &w.vectors[i]}
		h.SetIovlen(1)
		control := &w.controls[i]
		control.length = 0
		control.addSource(to)
		if end > from+1 {
			*(*uint16)(control.add(unix.IPPROTO_UDP, unix.UDP_SEGMENT, 2)) = uint16(len(batch.Packet(from)))
		}
		if control.length > 0 {
			h.Control = (*byte)(unsafe.Pointer(&control.words))
			h.SetControllen(control.length)
		}
		w.ends[i], from = end, end
	}
}

func (c *Conn) write(batch *wire.Batch, to Destination) error {
	w := &c.writer
	if w.call == nil {
		w.call = w.send
	}
	if err := w.name.set(to.Address, &w.zones); err != nil {
		return err
	}
	segment := w.segment
	for from := 0; from < len(batch.Ends); {
		w.pack(batch, from, segment, to)
		if err := c.raw.Write(w.call); err != nil {
			return err
		}
		switch segmented := w.ends[0] > from+1; {
		case w.errno == 0:
			from = w.ends[w.sent-1]
		case w.errno == unix.EINTR:
		case segmented && (w.errno == unix.EIO || w.errno == unix.EINVAL || w.errno == unix.EMSGSIZE):
			// The interface cannot checksum segments, or they exceed this path's MTU. Single packets still go.
			// One narrow path must not cost the others their offload.
			segment, w.segment = false, w.errno != unix.EIO
		case to.Source.IsValid() && (w.errno == unix.ENETUNREACH || w.errno == unix.EINVAL):
			to.Source = netip.Addr{} // it is no longer ours
		default:
			w.written = from
			return w.errno
		}
	}
	return nil
}

// leaveBy chooses the interface for multicast. On loopback it names the source address too, or there would be none.
func (c *Conn) leaveBy(i *Interface) error {
	if i.Flags&net.FlagLoopback == 0 || c.ipv6 || !i.Addressed() {
		return c.ip.SetMulticastInterface(&i.Interface)
	}
	return control(c.raw, func(fd uintptr) error {
		choice := unix.IPMreqn{Address: i.Prefixes[0].Addr().As4(), Ifindex: int32(i.Index)}
		return unix.SetsockoptIPMreqn(int(fd), unix.IPPROTO_IP, unix.IP_MULTICAST_IF, &choice)
	})
}
