package sim

import (
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
	"github.com/coherentcast/cfdp/nakagg"
)

// siteDelay is the time from a receiver to its concentrator, and between two concentrators.
const siteDelay = 50 * time.Microsecond

// Concentrator is a machine with a concentrator on it.
type Concentrator struct {
	Upstream *Concentrator // nil is the server
	Dead     bool

	host  *Host // its address and links; it has no receiver
	core  nakagg.Concentrator
	below map[netip.AddrPort]func(packet []byte)
}

// AddConcentrator adds one that sends to another, or to the server if that is nil.
func (s *Sim) AddConcentrator(upstream *Concentrator, in simnet.Link) *Concentrator {
	h := &Host{sim: s, In: in, Out: simnet.Link{Delay: siteDelay}}
	number := byte(len(s.byAddress) - len(s.Hosts))
	h.MoveTo(netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 1, 0, number}), wire.DefaultControlPort))
	c := &Concentrator{Upstream: upstream, host: h, below: map[netip.AddrPort]func([]byte){}}
	c.core.Send = c.send
	h.Deliver = func(packet []byte) { c.take(ServerAddress, packet) }
	h.alarm = s.NewAlarm(func() {
		if !c.Dead {
			h.alarm.Set(c.core.Tick(s.Now()))
		}
	})
	if upstream != nil {
		upstream.below[h.Address] = func(packet []byte) { h.In.Send(s.World, packet, h.Deliver) }
	}
	return c
}

// StartBehind is Start for a receiver that was pointed at a concentrator.
func (h *Host) StartBehind(c *Concentrator) {
	h.start(c)
	c.below[h.Address] = func(packet []byte) {
		h.In.Send(h.sim.World, packet, func(packet []byte) { h.handleFrom(c.host.Address, packet) })
	}
}

// In is the link by which all that is sent to the concentrator comes.
func (c *Concentrator) In() *simnet.Link {
	return &c.host.In
}

// Restart replaces the concentrator with a new process, which knows nothing of what the old one held.
func (c *Concentrator) Restart() {
	c.core, c.Dead = nakagg.Concentrator{Send: c.send}, false
}

// Mute loses all that the concentrator sends to a host.
func (c *Concentrator) Mute(h *Host) {
	c.below[h.Address] = func([]byte) {}
}

// accept passes a packet over the concentrator's own link, which may lose it.
func (c *Concentrator) accept(from netip.AddrPort, packet []byte) {
	c.host.In.Send(c.host.sim.World, packet, func(packet []byte) { c.take(from, packet) })
}

func (c *Concentrator) take(from netip.AddrPort, packet []byte) {
	s := c.host.sim
	message, err := s.NewCodec().Decode(packet)
	if c.Dead || err != nil {
		return
	}
	if ack, isAck := message.(*wire.Ack); isAck {
		c.core.FromAbove(ack)
	} else {
		c.core.FromBelow(s.Now(), from, message)
	}
	c.host.Wake()
}

func (c *Concentrator) send(m wire.Message, to netip.AddrPort) {
	h, s := c.host, c.host.sim
	packet := s.NewCodec().Append(nil, m)
	if plain := new(native.Codec).Append(nil, m); len(plain) > wire.MaxControl {
		s.T.Fatalf("a concentrator sent %d bytes", len(plain))
	}
	h.Out.Send(s.World, packet, func(packet []byte) {
		switch {
		case to.IsValid():
			c.below[to](packet)
		case c.Upstream != nil:
			c.Upstream.accept(h.Address, packet)
		default:
			s.ToServer(packet, h.Address)
		}
	})
}
