//go:build !cfdp_plain

package udp

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"
)

// sockaddr holds the kernel's form of an address of either IP version. Both start with the family and the port.
type sockaddr unix.RawSockaddrInet6

func (s *sockaddr) inet4() *unix.RawSockaddrInet4 { return (*unix.RawSockaddrInet4)(unsafe.Pointer(s)) }
func (s *sockaddr) port() []byte                  { return (*[2]byte)(unsafe.Pointer(&s.Port))[:] }

// zones remembers the interfaces of link-local addresses, since looking one up is slow and allocates.
type zones []zone

type zone struct {
	index uint32
	name  string
	seen  uint32 // in which inventory
}

// expire forgets them all after a change, since an adapter that is put back has its old name and a new index.
func (z *zones) expire() {
	if len(*z) > 0 && (*z)[0].seen != inventories.Load() {
		*z = (*z)[:0]
	}
}

func (z *zones) name(index uint32) string {
	z.expire()
	for _, known := range *z {
		if known.index == index {
			return known.name
		}
	}
	name := strconv.Itoa(int(index))
	if i, err := net.InterfaceByIndex(int(index)); err == nil {
		name = i.Name
	}
	*z = append(*z, zone{index, name, inventories.Load()})
	return name
}

func (z *zones) index(name string) (uint32, error) {
	z.expire()
	for _, known := range *z {
		if known.name == name {
			return known.index, nil
		}
	}
	i, err := zoneInterface(name)
	if err != nil {
		return 0, fmt.Errorf("zone %q: %w", name, err)
	}
	*z = append(*z, zone{uint32(i.Index), name, inventories.Load()})
	return uint32(i.Index), nil
}

func (s *sockaddr) get(z *zones) netip.AddrPort {
	address := netip.AddrFrom4(s.inet4().Addr)
	if s.Family == unix.AF_INET6 {
		address = netip.AddrFrom16(s.Addr)
		if s.Scope_id != 0 {
			address = address.WithZone(z.name(s.Scope_id))
		}
	}
	return netip.AddrPortFrom(address, binary.BigEndian.Uint16(s.port()))
}

func (s *sockaddr) set(to netip.AddrPort, z *zones) (err error) {
	if address := to.Addr(); address.Is4() {
		*s.inet4() = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: address.As4()}
	} else {
		*s = sockaddr{Family: unix.AF_INET6, Addr: address.As16()}
		if address.Zone() != "" {
			s.Scope_id, err = z.index(address.Zone())
		}
	}
	binary.BigEndian.PutUint16(s.port(), to.Port())
	return err
}
