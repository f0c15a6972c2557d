package client

import (
	"log/slog"
	"net"
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
)

const (
	// courierWait allows for a satellite's round trip.
	courierWait = 2 * time.Second
	// concentratorWait is short, since the source closes a ticket that draws no request.
	concentratorWait = 300 * time.Millisecond
	maxLetters       = 1024
)

type letter struct {
	packet []byte
	to     netip.AddrPort
}

// courier carries CFTP requests over TCP, each on a connection of its own, so that a dead peer shows at once.
type courier struct {
	concentrator netip.AddrPort
	logger       *slog.Logger
	letters      *loop.Queue[letter]
	done         chan struct{}
}

func startCourier(concentrator netip.AddrPort, logger *slog.Logger) *courier {
	c := &courier{concentrator, logger, loop.NewQueue[letter](), make(chan struct{})}
	go c.run()
	return c
}

func (c *courier) post(packet []byte, to netip.AddrPort) {
	if len(packet) > 0 && c.letters.Len() < maxLetters {
		c.letters.Put(letter{packet, to})
	}
}

func (c *courier) run() {
	defer close(c.done)
	var concentratorFailed, sourceFailed time.Time
	for l := range c.letters.All() {
		if c.concentrator.IsValid() && time.Since(concentratorFailed) > 10*time.Second {
			err := deliver(l.packet, c.concentrator, concentratorWait)
			if err == nil {
				continue
			}
			concentratorFailed = time.Now()
			c.logger.Warn("the concentrator does not answer, so requests go to the sender", "error", err)
		}
		// After a failure the backlog is dropped. Requests are repeated, and there may be hundreds waiting.
		if time.Since(sourceFailed) > 100*time.Millisecond && deliver(l.packet, l.to, courierWait) != nil {
			sourceFailed = time.Now()
		}
	}
}

func deliver(packet []byte, to netip.AddrPort, wait time.Duration) error {
	conn, err := net.DialTimeout("tcp", to.String(), wait)
	if err != nil {
		return err
	}
	defer conn.Close()
	_, err = conn.Write(packet)
	return err
}

// close returns once every letter has been tried.
func (c *courier) close() {
	c.letters.Close()
	<-c.done
}
