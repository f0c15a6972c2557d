package client

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// probeTries makes it unlikely that loss alone passes for a blocked path.
	probeTries = 10
	probeGap   = 20 * time.Millisecond
	// maxUnread bounds the packets that wait for the prober. A transfer may be running beside it.
	maxUnread = 4096
)

// prober sends probes and collects their answers.
type prober struct {
	link    *link
	packets chan udp.Packet
	readers sync.WaitGroup
	wait    time.Duration // for answers, after the last probe
	keyErr  error         // why a server could not be read, if one could not
}

// trial describes a series of probes that are all alike.
type trial struct {
	to      []udp.Destination
	toGroup bool
	size    int // of each packet; 0 is the least
	count   int // to send, and wait for; 0 stops at the first answer
	gap     time.Duration
}

// echo is the answer to a probe.
type echo struct {
	wire.Probe
	from      netip.AddrPort
	roundTrip time.Duration
}

func startProber(l *link) *prober {
	p := &prober{link: l, packets: make(chan udp.Packet, maxUnread)}
	for _, conn := range l.conns() {
		p.readers.Go(func() { p.read(conn) })
	}
	return p
}

func (p *prober) close() {
	p.link.close()
	p.readers.Wait()
}

func (p *prober) read(conn *udp.Conn) {
	for {
		packets, _, err := conn.Read()
		if err != nil {
			return
		}
		for _, packet := range packets {
			if p.link.hears(conn, &packet) && len(p.packets) < maxUnread-2 { // room for both readers
				packet.Data = slices.Clone(packet.Data)
				p.packets <- packet
			}
		}
	}
}

// lengthOf is the length of a message's packet, encrypted if packets are.
func (p *prober) lengthOf(m wire.Message) int {
	return len(p.link.codec.Append(nil, m))
}

// first returns the first answer to a trial, or nil.
func (p *prober) first(ctx context.Context, t trial) *echo {
	t.count, t.gap = 0, probeGap
	if echoes := p.run(ctx, t); len(echoes) > 0 {
		return &echoes[0]
	}
	return nil
}

// run returns one answer for each probe that got any.
func (p *prober) run(ctx context.Context, t trial) (echoes []echo) {
	probe := wire.Probe{Nonce: rand.Uint32(), ToGroup: t.toGroup, Padding: max(t.size-p.lengthOf(&wire.Probe{}), 0)}
	tries := max(t.count, probeTries)
	var sentAt []time.Time
	timer := time.NewTimer(0)
	defer timer.Stop()
	for len(echoes) < max(t.count, 1) {
		select {
		case <-ctx.Done():
			return echoes
		case <-timer.C:
			if len(sentAt) == tries {
				return echoes
			}
			probe.Number, sentAt = uint16(len(sentAt)), append(sentAt, loop.Now())
			p.send(&probe, t.to)
			timer.Reset(t.gap)
			if len(sentAt) == tries {
				timer.Reset(p.wait)
			}
		case packet := <-p.packets:
			m := p.decode(packet.Data)
			if m != nil && m.Nonce == probe.Nonce && int(m.Number) < len(sentAt) && m.Padding == probe.Padding &&
				!slices.ContainsFunc(echoes, func(e echo) bool { return e.Number == m.Number }) {
				echoes = append(echoes, echo{*m, packet.From, max(packet.Arrival.Sub(sentAt[m.Number]), 0)})
			}
		}
	}
	return echoes
}

func (p *prober) send(probe *wire.Probe, destinations []udp.Destination) {
	l := p.link
	l.batch.Reset()
	l.batch.Add(l.codec, probe)
	for _, to := range destinations {
		l.sendErr = l.control.Write(&l.batch, to)
	}
}

// decode returns the answer that a packet holds, or nil.
func (p *prober) decode(packet []byte) *wire.Probe {
	message, err := p.link.codec.Decode(packet)
	if errors.Is(err, wire.ErrWrongKey) || errors.Is(err, wire.ErrNeedsKey) || errors.Is(err, wire.ErrNotSealed) {
		p.keyErr = err
	}
	switch m := message.(type) {
	case *wire.Probe:
		if m.Answer && m.BlockSize >= wire.MinBlockSize && m.BlockSize <= wire.MaxBlockSize {
			return m
		}
	case *wire.KeyNotice:
		switch {
		case !m.Sealed:
			p.keyErr = wire.ErrNotSealed
		case p.link.codec.Traits().Sealed:
			p.keyErr = wire.ErrWrongKey
		default:
			p.keyErr = wire.ErrNeedsKey
		}
	}
	return nil
}
