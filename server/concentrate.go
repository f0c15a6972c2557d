package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/queue"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/cftp"
	"github.com/coherentcast/cfdp/internal/wire/native"
	"github.com/coherentcast/cfdp/nakagg"
)

// ConcentratorConfig sets a concentrator up.
type ConcentratorConfig struct {
	Upstream string // host or host:port of the sender, or of another concentrator
	Port     uint16 // to listen on, and the upstream's unless that names its own; default 6120
	Wire     string // what the receivers speak: "native", which is the default, or "cftp"
	OnReady  func()
}

// concentrator runs a nakagg.Concentrator on real sockets and the real clock.
type concentrator struct {
	upstream netip.AddrPort
	conn     *udp.Conn
	wake     queue.Bell

	mu     sync.Mutex
	core   nakagg.Concentrator
	native wire.Codec
	batch  wire.Batch
	below  cftp.Source
}

// Concentrate merges the requests of receivers that were pointed at this machine, and passes few upstream,
// together with every receipt. It returns nil when the context ends.
func Concentrate(ctx context.Context, config ConcentratorConfig) (err error) {
	if config.Wire != "" && config.Wire != "native" && config.Wire != "cftp" {
		return fmt.Errorf("a concentrator speaks the native or the cftp wire, and not %q", config.Wire)
	}
	port := cmp.Or(config.Port, wire.DefaultControlPort)
	c := &concentrator{wake: queue.NewBell(), native: new(native.Codec)}
	c.core = nakagg.Concentrator{Send: c.send, Basic: config.Wire == "cftp"}
	if c.upstream, err = udp.Resolve(config.Upstream, port); err != nil {
		return fmt.Errorf("cannot find %s: %w; check --upstream", config.Upstream, err)
	}
	c.conn, err = udp.Open(udp.Options{Address: netip.AddrPortFrom(netip.IPv4Unspecified(), port), ReadBuffer: readBuffer})
	if errors.Is(err, udp.ErrPortInUse) {
		err = fmt.Errorf("%w; choose another with --port, and name it in the receivers' --nak-to", err)
	}
	if err != nil {
		return err
	}
	var readers sync.WaitGroup
	defer readers.Wait()
	defer c.conn.Close()
	if c.core.Basic {
		listener, err := listenTCP(port)
		if err != nil {
			return err
		}
		defer listener.Close()
		readers.Go(func() { acceptRequests(listener, c.receive) })
	}
	running, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	readers.Go(func() { stop(readAll(c.conn, c.receive)) })
	if config.OnReady != nil {
		config.OnReady()
	}
	c.tickUntil(running)
	if ctx.Err() != nil {
		return nil
	}
	return context.Cause(running)
}

func (c *concentrator) tickUntil(running context.Context) {
	defer context.AfterFunc(running, c.wake.Ring)()
	for running.Err() == nil {
		c.mu.Lock()
		deadline := c.core.Tick(time.Now())
		c.mu.Unlock()
		c.wake.Wait(deadline)
	}
}

func (c *concentrator) receive(packets []udp.Packet) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range packets {
		message, err := c.native.Decode(p.Data)
		if err != nil && c.core.Basic {
			message, err = c.below.Decode(p.Data)
		}
		if ack, isAck := message.(*wire.Ack); isAck {
			c.core.FromAbove(ack) // not held to the upstream's address, since that may have several
		} else if err == nil && p.From != c.upstream {
			c.core.FromBelow(p.Arrival, p.From, message)
		}
	}
	c.wake.Ring()
}

// send treats a failure as a lost packet.
func (c *concentrator) send(m wire.Message, to netip.AddrPort) {
	codec := c.native
	if _, request := m.(*wire.Report); request {
		codec = new(cftp.Recipient) // native requests travel in bundles
	}
	c.batch.Reset()
	c.batch.Add(codec, m)
	_ = c.conn.Write(&c.batch, unicast(cmp.Or(to, c.upstream)))
}
