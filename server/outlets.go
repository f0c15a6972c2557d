package server

import (
	"log/slog"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// A full socket is tried again after half the time for which it has taken nothing, within these bounds.
	// The kernel's own wake-up would come only once it is half empty, and would need a goroutine to wait for it.
	minRetry = 200 * time.Microsecond
	maxRetry = 20 * time.Millisecond
	// maxHeld bounds the batches that wait for one socket. Its lanes are stopped, so they are mostly single messages.
	maxHeld = 1 << 14
	// lastWrites is how long a server that is closing waits for full sockets.
	lastWrites = 5 * time.Second
)

// outlets writes the engine's packets without ever waiting. Each interface has a socket of its own, so that a slow
// one fills only that. They are for one goroutine.
type outlets struct {
	sockets  *sockets
	all      []*outlet
	bypasses udp.Bypasses

	dataPort   uint16
	blockages  *blockages
	refusing   bool // as blockages was last told
	tookDataAt time.Time

	logger     *slog.Logger
	complaints loop.Throttle
}

// outlet is the way out from one port by one interface.
type outlet struct {
	port  uint16
	index int // of the interface; 0 for packets that name none
	conn  *udp.Conn
	own   bool // the socket is not the one that reads

	takesData bool // it took the latest that it was given

	held   []sender.Packets // copies of what the socket had no room for
	tookAt time.Time        // when it last took any of them
}

// full reports whether packets are waiting for an interface.
func (s *outlets) full(i *udp.Interface) bool {
	return slices.ContainsFunc(s.all, func(o *outlet) bool { return o.index == i.Index && len(o.held) > 0 })
}

func (s *outlets) find(port uint16, i *udp.Interface) *outlet {
	index := 0
	if i != nil {
		index = i.Index
	}
	for _, o := range s.all {
		if o.port == port && o.index == index {
			return o
		}
	}
	o := &outlet{port: port, index: index, conn: s.sockets.byPort[port]}
	if i != nil {
		conn, err := o.conn.OpenOutlet(s.sockets.options, i)
		if err == nil { // otherwise the interfaces share one socket, which works as long as none is slow
			o.conn, o.own = conn, true
		}
	}
	s.all = append(s.all, o)
	return o
}

// write sends what the sockets have room for, and keeps the rest.
func (s *outlets) write(all []sender.Packets) {
	for _, p := range all {
		o, sent := s.find(p.From, p.To.Interface), 0
		if len(o.held) == 0 {
			sent = s.try(o, p)
		}
		if sent < len(p.Batch.Ends) && len(o.held) < maxHeld {
			if len(o.held) == 0 {
				o.tookAt = time.Now()
			}
			p.Batch = copyFrom(p.Batch, sent)
			o.held = append(o.held, p)
		}
	}
}

// try returns how many packets are dealt with. A failure counts as loss: the link may come back, and receivers ask again.
func (s *outlets) try(o *outlet, p sender.Packets) int {
	sent, err := o.conn.TryWrite(p.Batch, s.bypasses.Apply(p.To))
	if err != nil && s.complaints.Allow(time.Now(), err.Error()) {
		s.logger.Warn("cannot send; check the link and the firewall", "to", p.To.Address, "error", err)
	}
	if p.To.Address.Port() == s.dataPort {
		s.noteData(o, err)
	}
	return sent
}

// noteData follows whether any interface takes data.
func (s *outlets) noteData(o *outlet, err error) {
	o.takesData = err == nil
	if o.takesData {
		s.tookDataAt = time.Now()
	}
	if slices.ContainsFunc(s.all, func(o *outlet) bool { return o.takesData }) {
		err = nil
	}
	if refusing := err != nil; refusing != s.refusing {
		s.refusing = refusing
		s.blockages.noteRefusal(err, s.tookDataAt)
	}
}

// retry sends what was kept, as far as there is room now.
func (s *outlets) retry() {
	for _, o := range s.all {
		for len(o.held) > 0 {
			p := &o.held[0]
			sent := s.try(o, *p)
			if sent == 0 {
				break
			}
			o.tookAt = time.Now()
			if sent < len(p.Batch.Ends) {
				p.Batch = copyFrom(p.Batch, sent)
				break
			}
			*p, o.held = sender.Packets{}, o.held[1:]
		}
	}
}

// retryIn returns how soon to call retry, which is loop.Never if nothing is kept.
func (s *outlets) retryIn() time.Duration {
	wait := loop.Never
	for _, o := range s.all {
		if len(o.held) > 0 {
			wait = min(wait, max(time.Since(o.tookAt)/2, minRetry), maxRetry)
		}
	}
	return wait
}

// close sends what is kept first, since that may be the end of a one-way push.
func (s *outlets) close() {
	for end := time.Now().Add(lastWrites); s.retryIn() != loop.Never && time.Now().Before(end); s.retry() {
		time.Sleep(s.retryIn())
	}
	for _, o := range s.all {
		if o.own {
			o.conn.Close()
		}
	}
}

// copyFrom returns a copy of a batch's packets, from the given one on.
func copyFrom(batch *wire.Batch, first int) *wire.Batch {
	start := batch.Start(first)
	rest := &wire.Batch{Bytes: slices.Clone(batch.Bytes[start:]), Ends: slices.Clone(batch.Ends[first:])}
	for i := range rest.Ends {
		rest.Ends[i] -= start
	}
	return rest
}
