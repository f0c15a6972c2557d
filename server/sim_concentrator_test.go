package server

import (
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
)

// siteDelay is the time from a receiver to its concentrator, and between two concentrators.
const siteDelay = 50 * time.Microsecond

// simConcentrator is a machine with a concentrator on it.
type simConcentrator struct {
	*host    // its address and links; it has no receiver
	upstream *simConcentrator
	core     nakagg.Concentrator
	below    map[netip.AddrPort]func(packet []byte)
	dead     bool
}

// addConcentrator adds one that sends to another, or to the server if that is nil.
func (s *sim) addConcentrator(upstream *simConcentrator, in simnet.Link) *simConcentrator {
	address := netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 1, 0, byte(len(s.byAddress) - len(s.hosts))}), wire.DefaultControlPort)
	c := &simConcentrator{
		host: &host{sim: s, address: address, in: in, out: simnet.Link{Delay: siteDelay}}, upstream: upstream,
		below: map[netip.AddrPort]func([]byte){},
	}
	c.core.Send, s.byAddress[address] = c.send, c.host
	c.deliver = func(packet []byte) { c.take(simServer, packet) }
	c.alarm = s.NewAlarm(func() {
		if !c.dead {
			c.alarm.Set(c.core.Tick(s.Now()))
		}
	})
	if upstream != nil {
		upstream.below[address] = func(packet []byte) { c.in.Send(s.World, packet, c.deliver) }
	}
	return c
}

func (c *simConcentrator) take(from netip.AddrPort, packet []byte) {
	message, err := c.sim.newCodec().Decode(packet)
	if c.dead || err != nil {
		return
	}
	if ack, isAck := message.(*wire.Ack); isAck {
		c.core.FromAbove(ack)
	} else {
		c.core.FromBelow(c.sim.Now(), from, message)
	}
	c.alarm.Set(c.sim.Now())
}

// accept passes a packet over the concentrator's own link, which may lose it.
func (c *simConcentrator) accept(from netip.AddrPort, packet []byte) {
	c.in.Send(c.sim.World, packet, func(packet []byte) { c.take(from, packet) })
}

func (c *simConcentrator) send(m wire.Message, to netip.AddrPort) {
	packet := c.sim.newCodec().Append(nil, m)
	if len(packet) > wire.MaxControl {
		c.sim.t.Fatalf("a concentrator sent %d bytes", len(packet))
	}
	c.out.Send(c.sim.World, packet, func(packet []byte) {
		switch {
		case to.IsValid():
			c.below[to](packet)
		case c.upstream != nil:
			c.upstream.accept(c.address, packet)
		default:
			c.sim.toServer(packet, c.address)
		}
	})
}

// relayedHost is a host whose receiver was given a concentrator.
type relayedHost struct {
	*host
	via *simConcentrator
}

func (h relayedHost) Send(m wire.Message, to netip.AddrPort) {
	if to != h.via.address {
		h.host.Send(m, to)
		return
	}
	h.out.Send(h.sim.World, h.sim.newCodec().Append(nil, m), func(packet []byte) { h.via.accept(h.address, packet) })
}

// startBehind is start for a host with a concentrator.
func (h *host) startBehind(c *simConcentrator) {
	s := h.sim
	h.receiver, h.startedAt = receiver.New(receiver.Config{
		Host: relayedHost{h, c}, Codec: s.newCodec(), Name: h.address.Addr().String(), Relay: c.address, Started: s.Now(),
		Random: rand.New(rand.NewPCG(s.Random.Uint64(), 0)), Timeout: 30 * time.Second, SocketRoom: 4 * mib,
	}), s.Elapsed()
	c.below[h.address] = func(packet []byte) {
		h.in.Send(s.World, packet, func(packet []byte) {
			if h.receiver.Handle(s.Now(), s.Now(), c.address, packet) {
				h.alarm.Set(s.Now())
			}
		})
	}
	h.alarm.Set(s.Now())
}
