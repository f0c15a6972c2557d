package server

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/udp"
)

// versionRetry is how often a change of IP version that has to wait is tried again.
const versionRetry = time.Second

// move is where packets leave from after a change.
type move struct {
	sockets    *sockets
	interfaces []*udp.Interface
	bypasses   udp.Bypasses
}

// followInterfaces keeps the lanes, the joins, the block size and the IP version in step with the machine,
// until finished is closed.
func (s *Server) followInterfaces(finished <-chan struct{}, readers *sync.WaitGroup) {
	rejoin := time.NewTicker(rejoinGap)
	defer rejoin.Stop()
	defer s.watcher.Close()
	network := s.network
	var inventory udp.Inventory
	var bypasses udp.Bypasses
	var retry <-chan time.Time
	var otherSince time.Time // the other IP version has been the one to use
	for {
		select {
		case <-finished:
			return
		case <-rejoin.C:
			s.sockets.join(network.Interfaces)
			continue
		case inventory = <-s.watcher.Changes:
		case <-retry:
		}
		before := network
		other, allowed := network.OtherVersion()
		retry = nil
		if !allowed || !other.Preferred(inventory) || len(s.wires) > 1 || !s.wires[0].Cut.Wire.HasDiscovery() {
			otherSince = time.Time{}
		} else {
			otherSince = cmp.Or(otherSince, time.Now())
			// An interface that waits for DHCP has only IPv6 too.
			due := other.Data.Addr().Is4() || time.Since(otherSince) >= udp.AddressWait
			if due && s.changeSockets(other.Follow(inventory), readers) {
				network, otherSince = other, time.Time{}
			} else {
				retry = time.After(versionRetry)
			}
		}
		network = network.Follow(inventory)
		s.blockages.noteInterfaces(network.Interfaces)
		hadBypasses := len(bypasses) > 0
		bypasses = inventory.Bypasses(network.Data.Addr())
		if network.Data != before.Data || !slices.Equal(network.Interfaces, before.Interfaces) ||
			hadBypasses || len(bypasses) > 0 {
			s.moveTo(network, bypasses)
			s.logChanges(before, network)
		}
	}
}

// changeSockets replaces the sockets by those of another IP version, unless that would cut receivers off.
func (s *Server) changeSockets(network udp.Network, readers *sync.WaitGroup) bool {
	if s.engine.snapshot().Totals.Receiving > 0 {
		return false
	}
	wires := []sender.Wire{s.wires[0]}
	wires[0].Port = network.Control.Port()
	opened, err := openSockets(&s.config, network, wires)
	if err != nil {
		if s.complaints.Allow(time.Now(), "version") {
			s.config.Logger.Warn("cannot change the IP version", "group", network.Data.Addr(), "error", err)
		}
		return false
	}
	opened.byPort[s.wires[0].Port] = opened.byPort[wires[0].Port] // the engine knows it by its first port
	s.sockets.close()
	s.sockets = opened
	s.startReading(readers)
	return true
}

func (s *Server) moveTo(network udp.Network, bypasses udp.Bypasses) {
	fitted, err := chooseWires(&s.config, network)
	if err != nil {
		fitted = s.wires
		s.config.Logger.Warn("packets will be fragmented on an interface", "error", err)
	}
	s.pushCut.Store(&fitted[0].Cut)
	s.engine.change(func(e *sender.Engine, now time.Time) {
		for place, w := range s.wires {
			var destinations []udp.Destination
			for _, i := range network.Interfaces {
				destinations = append(destinations, dataDestination(&s.config, network, w, i))
			}
			e.SetLanes(now, place, destinations, fitted[place].Cut.BlockSize)
		}
		s.moved = &move{s.sockets, network.Interfaces, bypasses}
	})
	for _, conn := range s.sockets.conns {
		if err := conn.Follow(network.Interfaces); err != nil {
			s.config.Logger.Warn("searches by multicast are not heard on an interface", "error", err)
		}
	}
}

func (s *Server) logChanges(was, is udp.Network) {
	if was.Data != is.Data {
		s.config.Logger.Info("the machine's addresses have changed, and so has the IP version", "group", is.Data.Addr())
	}
	before, after := was.Interfaces, is.Interfaces
	has := func(list []*udp.Interface, i *udp.Interface) bool {
		return slices.ContainsFunc(list, func(other *udp.Interface) bool {
			return other.Index == i.Index && other.Addressed() && other.HasLink()
		})
	}
	for _, i := range before {
		if has(before, i) && !has(after, i) {
			s.config.Logger.Warn("cannot send on an interface that has gone, or has no link or address; check the link",
				"interface", i.String())
		}
	}
	for _, i := range after {
		if has(after, i) && !has(before, i) {
			s.config.Logger.Info("an interface has come up, and is used too", "interface", i.String())
		}
	}
}

// follow closes the outlets that lead nowhere after a move. What they hold is lost, and is asked for again.
func (s *outlets) follow(m move) {
	s.all = slices.DeleteFunc(s.all, func(o *outlet) bool {
		present := func(i *udp.Interface) bool { return i.Index == o.index }
		stale := m.sockets != s.sockets || o.index != 0 && !slices.ContainsFunc(m.interfaces, present)
		if stale && o.own {
			o.conn.Close()
		}
		return stale
	})
	s.sockets, s.bypasses = m.sockets, m.bypasses
}
