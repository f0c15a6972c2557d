package udp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// system asks the kernel about interfaces, by netlink. A socket that cannot be opened is nil, and is done without.
type system struct {
	queries, events *netlink.Conn
}

func openSystem() *system {
	queries, _ := netlink.Dial(unix.NETLINK_ROUTE, nil)
	return &system{queries: queries}
}

func (s *system) subscribe() {
	s.events, _ = netlink.Dial(unix.NETLINK_ROUTE, &netlink.Config{
		Groups: unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR,
	})
}

// awaitChange returns false at once if the kernel cannot tell us of one.
func (s *system) awaitChange() bool {
	if s.events == nil {
		return false
	}
	_, err := s.events.Receive()
	return err == nil || errors.Is(err, unix.ENOBUFS) // more changes than the socket could queue
}

func (s *system) close() {
	for _, conn := range []*netlink.Conn{s.queries, s.events} {
		if conn != nil {
			conn.Close()
		}
	}
}

// inventory takes two requests. Package net would list every address once for each interface.
func (s *system) inventory() (v Inventory, err error) {
	if s.queries == nil {
		return portableInventory()
	}
	prefixes := map[int][]netip.Prefix{}
	err = s.dump(unix.RTM_GETADDR, unix.SizeofIfAddrmsg, func(header []byte, attributes *netlink.AttributeDecoder) {
		index, prefix := decodeAddress(header, attributes)
		if prefix.IsValid() {
			prefixes[index] = append(prefixes[index], prefix)
		}
	})
	if err != nil {
		return v, err
	}
	err = s.dump(unix.RTM_GETLINK, unix.SizeofIfInfomsg, func(header []byte, attributes *netlink.AttributeDecoder) {
		i := decodeLink(header, attributes)
		i.Prefixes = prefixes[i.Index]
		v.all = append(v.all, i)
	})
	return v, err
}

// dump hands take each object of a kind. If they change meanwhile, an event follows.
func (s *system) dump(kind netlink.HeaderType, headerSize int, take func([]byte, *netlink.AttributeDecoder)) error {
	messages, err := s.queries.Execute(netlink.Message{
		Header: netlink.Header{Type: kind, Flags: netlink.Request | netlink.Dump}, Data: make([]byte, headerSize),
	})
	for _, m := range messages {
		if len(m.Data) < headerSize {
			continue
		}
		attributes, err := netlink.NewAttributeDecoder(m.Data[headerSize:])
		if err != nil {
			return err
		}
		take(m.Data[:headerSize], attributes)
	}
	return err
}

// decodeAddress reads a struct ifaddrmsg and its attributes.
func decodeAddress(header []byte, attributes *netlink.AttributeDecoder) (index int, prefix netip.Prefix) {
	if header[0] != unix.AF_INET && header[0] != unix.AF_INET6 {
		return 0, prefix
	}
	var address netip.Addr
	for attributes.Next() {
		// Where there are both, IFA_ADDRESS may be the other end of a point-to-point link.
		if kind := attributes.Type(); kind == unix.IFA_LOCAL || kind == unix.IFA_ADDRESS && !address.IsValid() {
			address, _ = netip.AddrFromSlice(attributes.Bytes())
		}
	}
	return int(binary.NativeEndian.Uint32(header[4:])), netip.PrefixFrom(address, int(header[1]))
}

var linkFlags = map[uint32]net.Flags{
	unix.IFF_UP: net.FlagUp, unix.IFF_RUNNING: net.FlagRunning, unix.IFF_BROADCAST: net.FlagBroadcast,
	unix.IFF_LOOPBACK: net.FlagLoopback, unix.IFF_POINTOPOINT: net.FlagPointToPoint,
	unix.IFF_MULTICAST: net.FlagMulticast,
}

// decodeLink reads a struct ifinfomsg and its attributes.
func decodeLink(header []byte, attributes *netlink.AttributeDecoder) (i Interface) {
	i.Index = int(binary.NativeEndian.Uint32(header[4:]))
	for bit, flag := range linkFlags {
		if binary.NativeEndian.Uint32(header[8:])&bit != 0 {
			i.Flags |= flag
		}
	}
	for attributes.Next() {
		switch attributes.Type() {
		case unix.IFLA_IFNAME:
			i.Name = attributes.String()
		case unix.IFLA_MTU:
			i.MTU = int(attributes.Uint32())
		case unix.IFLA_MASTER:
			i.port = true
		case unix.IFLA_ADDRESS:
			i.HardwareAddr = hardwareAddress(attributes.Bytes())
		}
	}
	return i
}

// hardwareAddress leaves out what package net does, since tickets are numbered by it: zeros, and a tunnel's end.
func hardwareAddress(address []byte) net.HardwareAddr {
	if len(address) == net.IPv4len || len(address) == net.IPv6len || len(bytes.Trim(address, "\x00")) == 0 {
		return nil
	}
	return address
}

// isOutOfJoins reports whether a socket has reached net.ipv4.igmp_max_memberships or net.core.optmem_max.
func isOutOfJoins(err error) bool {
	return errors.Is(err, unix.ENOBUFS) || errors.Is(err, unix.ENOMEM)
}

// hearEveryJoin lets the socket have what other sockets have joined, if it is for its port.
func (c *Conn) hearEveryJoin() error {
	level, option := unix.IPPROTO_IP, unix.IP_MULTICAST_ALL
	if c.ipv6 {
		level, option = unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL
	}
	raw, err := c.rawConn()
	if err != nil {
		return err
	}
	err = control(raw, func(fd uintptr) error { return unix.SetsockoptInt(int(fd), level, option, 1) })
	if errors.Is(err, unix.ENOPROTOOPT) {
		return nil // such a kernel always does
	}
	return err
}
