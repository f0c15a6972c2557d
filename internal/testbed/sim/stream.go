package sim

import (
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/ticket"
)

// Stream is growing content that a producer fills at a given rate, as far as its backlog allows.
type Stream struct {
	Backlog          int64
	BytesEachTenMs   int64
	PausedFrom, Till time.Duration // the producer gives nothing between these

	*File
	to, released int64
	closed       bool
}

// OpenStream is Open for a file that comes down a pipe, which begins to fill.
func (s *Sim) OpenStream(name string, g *Stream, options sender.PushOptions) *ticket.File {
	g.File = s.Files[name]
	t := *s.Open(name, options).Ticket()
	t.Kind, t.Open, t.Sealed, t.Layout = wire.Stream, true, false, wire.OpenLayout(s.BlockSize, t.Layout.StripeBlocks)
	s.After(time.Millisecond, g.produce)
	return ticket.NewFile(t, g)
}

func (g *Stream) produce() {
	if now := g.sim.Elapsed(); now < g.PausedFrom || now >= g.Till {
		g.to = max(g.to, min(g.to+g.BytesEachTenMs, int64(len(g.Data)), g.released+g.Backlog))
		g.sim.Wake()
	}
	if g.to < int64(len(g.Data)) && !g.closed {
		g.sim.After(10*time.Millisecond, g.produce)
	}
}

// Extent returns the offsets between which the stream can be read, and whether no more will come.
func (g *Stream) Extent() (from, to int64, ended bool) {
	return max(g.to-g.Backlog, 0), g.to, g.to == int64(len(g.Data))
}

// Release lets the producer write over what lies before the offset.
func (g *Stream) Release(offset int64) {
	g.released = offset
}

// ReadAt fails the test outside the extent.
func (g *Stream) ReadAt(p []byte, offset int64) (int, error) {
	if from, to, _ := g.Extent(); offset < from || offset+int64(len(p)) > to {
		g.sim.T.Fatalf("%d bytes were read at %d, and the stream has %d to %d", len(p), offset, from, to)
	}
	return g.File.ReadAt(p, offset)
}

// Close stops the producer.
func (g *Stream) Close() error {
	g.closed = true
	return nil
}
