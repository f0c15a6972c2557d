package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/cftp"
	"github.com/coherentcast/cfdp/nakagg"
)

// ConcentratorConfig sets a concentrator up.
type ConcentratorConfig struct {
	Upstream string         // host or host:port of the sender, or of another concentrator
	Port     uint16         // to listen on, and the upstream's unless that names its own; default 6120
	Wire     string         // what the receivers speak: "native", which is the default, or "cftp"
	Key      string         // the text of the shared key, if the sender and the receivers have one
	Allow    []netip.Prefix // the only machines below that are heard; empty is all
	Logger   *slog.Logger   // nil logs nothing
	OnReady  func()
}

// concentrator runs a nakagg.Concentrator on real sockets and the real clock.
type concentrator struct {
	upstream netip.AddrPort
	conn     *udp.Conn
	wake     loop.Bell
	allow    []netip.Prefix
	logger   *slog.Logger
	door     *door // nil on the native wire

	mu         sync.Mutex
	core       nakagg.Concentrator
	native     wire.Codec
	batch      wire.Batch
	below      cftp.Source
	complaints loop.Throttle
}

// door is the TCP port for CFTP recipients. A refused connection is the only way to send them to the source.
type door struct {
	port     uint16
	readers  *sync.WaitGroup
	take     func([]udp.Packet)
	listener net.Listener // nil while shut
}

func (d *door) set(open bool) error {
	switch {
	case open && d.listener == nil:
		listener, err := listenTCP(d.port)
		if err != nil {
			return err
		}
		d.listener = listener
		d.readers.Go(func() { acceptRequests(listener, d.take) })
	case !open && d.listener != nil:
		d.listener.Close()
		d.listener = nil
	}
	return nil
}

// Concentrate merges the requests of receivers that were pointed at this machine, and passes few upstream,
// together with every receipt. It returns nil when the context ends.
func Concentrate(ctx context.Context, config ConcentratorConfig) (err error) {
	if config.Wire != "" && config.Wire != "native" && config.Wire != "cftp" {
		return fmt.Errorf("a concentrator speaks the native or the cftp wire, and not %q", config.Wire)
	}
	if config.Wire == "cftp" && config.Key != "" {
		return errors.New("the cftp wire has no protection, so it takes no keys; use the native wire")
	}
	port := cmp.Or(config.Port, wire.DefaultControlPort)
	c := &concentrator{wake: loop.NewBell(), allow: config.Allow, logger: cmp.Or(config.Logger, slog.New(slog.DiscardHandler))}
	c.native, err = nativeCodec(config.Key, "")
	if err != nil {
		return err
	}
	c.core = nakagg.Concentrator{Send: c.send, Basic: config.Wire == "cftp"}
	c.upstream, err = udp.Resolve(config.Upstream, port)
	if err != nil {
		return fmt.Errorf("cannot find %s: %w; check --upstream", config.Upstream, err)
	}
	c.conn, err = udp.Open(udp.Options{Address: udp.Any(c.upstream.Addr(), port), ReadBuffer: readBuffer})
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
		c.door = &door{port: port, readers: &readers, take: c.receive}
		if err := c.door.set(true); err != nil {
			return err
		}
		defer func() { _ = c.door.set(false) }()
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
		alive := c.core.Alive(time.Now())
		c.mu.Unlock()
		if c.door != nil && c.door.set(alive) != nil {
			deadline = loop.Earlier(deadline, time.Now().Add(time.Second)) // recipients go to the source meanwhile
		}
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
		} else if p.From != c.upstream && c.allows(p.From.Addr()) {
			c.takeFromBelow(&p, message, err)
		}
	}
	c.wake.Ring()
}

func (c *concentrator) allows(address netip.Addr) bool {
	return len(c.allow) == 0 || slices.ContainsFunc(c.allow, func(p netip.Prefix) bool { return p.Contains(address.WithZone("")) })
}

func (c *concentrator) takeFromBelow(p *udp.Packet, message wire.Message, err error) {
	keyed := errors.Is(err, wire.ErrWrongKey) || errors.Is(err, wire.ErrNeedsKey) || errors.Is(err, wire.ErrNotSealed)
	if err == nil {
		c.core.FromBelow(p.Arrival, p.From, message)
	} else if keyed && c.complaints.Allow(p.Arrival, "key") {
		c.logger.Warn("cannot read a receiver", "address", p.From.Addr(), "error", err)
	}
}

// send treats a failure as a lost packet.
func (c *concentrator) send(m wire.Message, to netip.AddrPort) {
	c.batch.Reset()
	c.batch.Add(c.native, m)
	_ = c.conn.Write(&c.batch, unicast(cmp.Or(to, c.upstream)))
}
