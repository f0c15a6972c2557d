package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/cftp"
	"github.com/coherentcast/cfdp/nakagg"
)

// maxAsked bounds a concentrator's table of the addresses that were asked.
const maxAsked = 1 << 17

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
	tcp      *tcpPort // nil on the native wire

	mu         sync.Mutex
	core       nakagg.Concentrator
	native     wire.Codec
	batch      wire.Batch
	below      cftp.Source
	complaints loop.Throttle
	asked      map[netip.Addr]netip.Addr // the address of ours that each receiver expects answers from
}

// tcpPort takes the requests of CFTP recipients. A refused connection is the only way to send them to the source.
type tcpPort struct {
	port     uint16
	readers  *sync.WaitGroup
	take     func([]udp.Packet)
	listener net.Listener // nil while closed
}

func (d *tcpPort) setOpen(open bool) error {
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
func Concentrate(ctx context.Context, config ConcentratorConfig) error {
	traits, err := wire.Named(config.Wire)
	if err != nil || !traits.CanPush() {
		return fmt.Errorf("a concentrator speaks the native or the cftp wire, and not %q", config.Wire)
	}
	if !traits.HasKeys() && config.Key != "" {
		return fmt.Errorf("the %s wire has no protection, so it takes no keys; use the native wire", traits.Name)
	}
	port := cmp.Or(config.Port, wire.DefaultControlPort)
	logger := cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	c := &concentrator{wake: loop.NewBell(), allow: config.Allow, logger: logger}
	c.native, err = nativeCodec(config.Key, "")
	if err != nil {
		return err
	}
	c.core = nakagg.Concentrator{Send: c.send, Basic: !traits.HasReplies()}
	c.upstream, err = udp.Resolve(config.Upstream, port)
	if err != nil {
		return fmt.Errorf("cannot find %s: %w; check --upstream", config.Upstream, err)
	}
	c.conn, err = udp.Open(udp.Options{
		Address: udp.Any(c.upstream.Addr(), port), ReadBuffer: readBuffer, WantInterface: true,
	})
	if errors.Is(err, udp.ErrPortInUse) {
		err = fmt.Errorf("%w; choose another with --port, and name it in the receivers' --nak-to", err)
	}
	if err != nil {
		return err
	}
	var readers sync.WaitGroup
	defer readers.Wait()
	defer c.conn.Close()
	if traits.OverTCP() {
		c.tcp = &tcpPort{port: port, readers: &readers, take: c.receive}
		if err := c.tcp.setOpen(true); err != nil {
			return err
		}
		defer func() { _ = c.tcp.setOpen(false) }()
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
		if c.tcp != nil && c.tcp.setOpen(alive) != nil {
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
		if err != nil && c.tcp != nil {
			message, err = c.below.Decode(p.Data)
		}
		if ack, isAck := message.(*wire.Ack); isAck {
			c.core.FromAbove(ack) // not held to the upstream's address, since that may have several
		} else if p.From != c.upstream && udp.Allowed(c.allow, p.From.Addr()) {
			c.takeFromBelow(&p, message, err)
		}
	}
	c.wake.Ring()
}

func (c *concentrator) takeFromBelow(p *udp.Packet, message wire.Message, err error) {
	if err == nil {
		if c.asked == nil || len(c.asked) >= maxAsked {
			c.asked = map[netip.Addr]netip.Addr{} // receivers repeat what goes unanswered
		}
		c.asked[p.From.Addr()] = p.To
		c.core.FromBelow(p.Arrival, p.From, message)
	} else if wire.KeysDisagree(err) && c.complaints.Allow(p.Arrival, "key") {
		c.logger.Warn("cannot read a receiver", "address", p.From.Addr(), "error", err)
	}
}

// send treats a failure as a lost packet.
func (c *concentrator) send(m wire.Message, to netip.AddrPort) {
	c.batch.Reset()
	c.batch.Add(c.native, m)
	_ = c.conn.Write(&c.batch, udp.Destination{Address: cmp.Or(to, c.upstream), Source: c.asked[to.Addr()]})
}
