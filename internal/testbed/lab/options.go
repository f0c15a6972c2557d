package lab

import (
	"fmt"
	"slices"
	"time"
)

const (
	maxReceivers = 1000 // a Linux bridge has 1,023 ports
	maxSegments  = 100
	minMTU       = 68
	maxMTU       = 65521 // the most that a tap takes
)

// Snooping is how the switch treats multicast.
type Snooping int

const (
	// Flood sends every group to every port.
	Flood Snooping = iota
	// SnoopWithQuerier sends a group only to the ports that joined it.
	SnoopWithQuerier
	// SnoopWithoutQuerier learns from joins but never asks. Linux floods until it hears a querier.
	SnoopWithoutQuerier
)

// Options describes a LAN. The zero value is a lone server.
type Options struct {
	Receivers int
	// Offload passes batches of up to 64 KiB whole, as if the NICs segmented and merged them.
	// Without it they are cut into frames, so that loss hits single packets.
	Offload bool
	// Delay is the one-way delay, in each direction, of the server's first link. That link never offloads.
	Delay time.Duration
	// MTU is that of every link; 0 means 1500.
	MTU      int
	Snooping Snooping
	// IPv6 adds IPv6 addresses. Without it the links have none, not even link-local ones.
	IPv6 bool
	// NoMulticastRoute leaves out the route for 224.0.0.0/4, so that a program must choose an interface.
	NoMulticastRoute bool
	// Segments lists, for each further bridge and subnet, the indexes of the receivers on it.
	// The server is on them all. Segments[0] is segment 1, reached through eth1.
	Segments [][]int
}

func (o Options) check() error {
	switch {
	case o.Receivers < 0 || o.Receivers > maxReceivers:
		return fmt.Errorf("%d receivers: want 0 to %d", o.Receivers, maxReceivers)
	case o.MTU < minMTU || o.MTU > maxMTU:
		return fmt.Errorf("an MTU of %d: want %d to %d", o.MTU, minMTU, maxMTU)
	case o.Delay < 0:
		return fmt.Errorf("a delay of %v: want 0 or more", o.Delay)
	case len(o.Segments) > maxSegments:
		return fmt.Errorf("%d extra segments: want at most %d", len(o.Segments), maxSegments)
	}
	for i, hosts := range o.Segments {
		for position, host := range hosts {
			if host < 0 || host >= o.Receivers || slices.Contains(hosts[:position], host) {
				return fmt.Errorf("segment %d lists receiver %d: want distinct indexes below %d",
					i+1, host, o.Receivers)
			}
		}
	}
	return nil
}
