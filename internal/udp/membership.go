package udp

import (
	"errors"
	"fmt"
	"net"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// ipOptions is the socket options that both IP versions have, under IPv4's names.
type ipOptions interface {
	JoinGroup(i *net.Interface, group net.Addr) error
	JoinSourceSpecificGroup(i *net.Interface, group, source net.Addr) error
	LeaveGroup(i *net.Interface, group net.Addr) error
	SetMulticastInterface(i *net.Interface) error
	SetMulticastLoopback(on bool) error
	SetMulticastTTL(hops int) error
	SetTOS(class int) error
}

type ipv6Options struct{ *ipv6.PacketConn }

func (o ipv6Options) SetMulticastTTL(hops int) error { return o.SetMulticastHopLimit(hops) }
func (o ipv6Options) SetTOS(class int) error         { return o.SetTrafficClass(class) }

func newIPOptions(socket net.PacketConn, isIPv6 bool) ipOptions {
	if isIPv6 {
		return ipv6Options{ipv6.NewPacketConn(socket)}
	}
	return ipv4.NewPacketConn(socket)
}

// Join joins the socket's group, if it has one, on each interface that allows it. It fails only if none does.
// Where it has joined already it does so afresh, which reminds a switch that has forgotten us.
// It may be called while others read and write.
func (c *Conn) Join(interfaces []*Interface) error {
	if !c.group.IsValid() {
		return nil
	}
	var failures []error
	for _, i := range interfaces {
		if err := c.joinOn(&i.Interface); err != nil {
			failures = append(failures, fmt.Errorf("joining group %v on %s: %w", c.group, i.Name, err))
		}
	}
	if len(failures) < len(interfaces) {
		return nil
	}
	return errors.Join(failures...)
}

func (c *Conn) joinOn(i *net.Interface) error {
	group := &net.UDPAddr{IP: c.group.AsSlice()}
	_ = c.ip.LeaveGroup(i, group) // fails the first time
	if c.ipv6 && c.group != allNodes {
		_ = c.ip.JoinGroup(i, &net.UDPAddr{IP: allNodes.AsSlice()}) // fails after the first time
	}
	// Package x/net has no source-specific joins for Windows. The caller checks each packet's source anyway.
	if c.source.IsValid() && c.ip.JoinSourceSpecificGroup(i, group, &net.UDPAddr{IP: c.source.AsSlice()}) == nil {
		return nil
	}
	return c.ip.JoinGroup(i, group)
}
