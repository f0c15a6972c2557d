//go:build unix

package udp

import (
	"errors"
	"net"
	"os"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

func share(raw syscall.RawConn) error {
	return control(raw, shareDescriptor)
}

func shareDescriptor(fd uintptr) error {
	err := unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
	if err == nil && runtime.GOOS == "darwin" {
		// There, two sockets on the wildcard address need this too.
		err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEPORT, 1)
	}
	return err
}

func isAddressInUse(err error) bool {
	return errors.Is(err, unix.EADDRINUSE)
}

// listen binds a group's own address where one is given, which package net will not do.
// Such a socket takes none of the unicast that another on the same port is waiting for.
func listen(o Options) (*net.UDPConn, error) {
	if !o.Address.Addr().IsMulticast() {
		return listenWildcard(o)
	}
	family, address := groupAddress(o)
	fd, err := unix.Socket(family, unix.SOCK_DGRAM, 0)
	if err != nil {
		return nil, err
	}
	unix.CloseOnExec(fd)
	file := os.NewFile(uintptr(fd), "udp")
	defer file.Close()
	if err := shareDescriptor(uintptr(fd)); err != nil {
		return nil, err
	}
	// Package net does this for the sockets that it makes.
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BROADCAST, 1); err != nil {
		return nil, err
	}
	if err := unix.Bind(fd, address); err != nil {
		return nil, err
	}
	socket, err := net.FilePacketConn(file)
	if err != nil {
		return nil, err
	}
	return socket.(*net.UDPConn), nil
}

func groupAddress(o Options) (family int, address unix.Sockaddr) {
	group, port := o.Address.Addr(), int(o.Address.Port())
	if group.Is4() {
		return unix.AF_INET, &unix.SockaddrInet4{Port: port, Addr: group.As4()}
	}
	// The kernel heeds the zone only for a group of link scope, which cannot be bound without one.
	return unix.AF_INET6, &unix.SockaddrInet6{Port: port, Addr: group.As16(), ZoneId: uint32(o.Interfaces[0].Index)}
}
