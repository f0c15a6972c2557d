package main

import (
	"errors"
	"fmt"
	"net"
)

// network keeps the example on this machine, and off any real server's ports.
type network struct {
	loopback       string
	port, dataPort uint16
}

func findNetwork() (n network, err error) {
	n.loopback, err = loopbackName()
	if err != nil {
		return n, err
	}
	for _, port := range []*uint16{&n.port, &n.dataPort} {
		conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		if err != nil {
			return n, fmt.Errorf("finding a free UDP port: %w", err)
		}
		defer conn.Close() // open until both are chosen, so that they differ
		*port = conn.LocalAddr().(*net.UDPAddr).AddrPort().Port()
	}
	return n, nil
}

func loopbackName() (string, error) {
	interfaces, err := net.Interfaces()
	if err != nil {
		return "", fmt.Errorf("listing the network interfaces: %w", err)
	}
	for _, i := range interfaces {
		if i.Flags&net.FlagLoopback != 0 && i.Flags&net.FlagUp != 0 {
			return i.Name, nil
		}
	}
	return "", errors.New("no loopback interface is up; on Linux, run 'ip link set lo up'")
}
