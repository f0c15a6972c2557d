package receiver

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/coding/digest"
	"github.com/coherentcast/cfdp/internal/coding/fec"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

const ms = time.Millisecond

var (
	epoch      = time.Unix(1_000_000, 0)
	rigServer  = netip.MustParseAddrPort("192.0.2.1:6120")
	fiveByFour = wire.Layout{Size: 5 * 4 * 16, BlockSize: 16, StripeBlocks: 4}
)

// rig is a listener that is pushed one file, and its host and sink too. Set its fields, and then call start.
type rig struct {
	config  Config
	ticket  wire.Ticket
	opened  Opened
	openErr error
	basis   []byte
	stalled bool // the worker does nothing

	now      time.Time
	receiver *Receiver
	worker   Worker
	tasks    []*Task
	polls    uint32
	content  []byte
	hashes   []wire.Hash

	reports   []wire.Report
	disk      []byte
	writes    []blockmap.Range // of bytes
	emitted   []byte
	record    []byte
	committed bool
	kept      bool // the basis, in place of a commit
	err       error
}

// newRig has a file of five chunks, each of four blocks.
func newRig() *rig {
	return newRigOf(fiveByFour)
}

func newRigOf(layout wire.Layout) *rig {
	g := &rig{now: epoch, content: make([]byte, layout.Size), disk: make([]byte, layout.Size)}
	_, _ = rand.NewChaCha8([32]byte{}).Read(g.content)
	g.config = Config{Host: g, Codec: new(native.Codec), Random: rand.New(rand.NewPCG(1, 2)), Timeout: time.Minute}
	g.ticket = wire.Ticket{Serial: wire.Serial{1}, Layout: layout, Name: "a", Push: true, Sealed: true}
	return g
}

func (g *rig) start() *rig {
	var table digest.Table
	for chunk := range slices.Chunk(g.content, g.ticket.Layout.ChunkSize()) {
		g.hashes = append(g.hashes, new(digest.Hasher).Chunk(chunk))
		table.Set(uint32(len(g.hashes)-1), g.hashes[len(g.hashes)-1])
	}
	g.ticket.Root = table.Root(g.ticket.Layout)
	g.receiver = New(g.config)
	g.receiver.Listen(g.now, false)
	g.hear(&g.ticket)
	return g
}

func (g *rig) transfer() *Transfer {
	return g.receiver.Transfers()[0]
}

func (g *rig) hear(m wire.Message) {
	g.receiver.Handle(g.now, g.now, rigServer, new(native.Codec).Append(nil, m))
	g.work()
}

func (g *rig) work() {
	for i := 0; !g.stalled && i < len(g.tasks); i++ {
		g.worker.Do(g.tasks[i])
		g.receiver.Done(g.now, g.tasks[i])
	}
	if !g.stalled {
		g.tasks = g.tasks[:0]
	}
}

// symbol is a block of a stripe or, past those, a row of its parity.
func (g *rig) symbol(stripe, symbol int) *wire.Block {
	layout := g.ticket.Layout
	chunk := g.content[layout.Offset(uint32(stripe)):][:layout.ChunkSize()]
	m := &wire.Block{Stripe: uint32(stripe), Blocks: layout.StripeBlocks, Symbol: symbol}
	m.Data = make([]byte, layout.BlockSize)
	if symbol < m.Blocks {
		copy(m.Data, chunk[symbol*layout.BlockSize:])
	} else {
		fec.Parity(m.Data, chunk, symbol)
	}
	return m
}

func (g *rig) hearSymbols(stripe int, symbols ...int) {
	for _, symbol := range symbols {
		g.hear(g.symbol(stripe, symbol))
	}
}

// hearBlocks delivers a range of the file's blocks, the last first.
func (g *rig) hearBlocks(first, end int) {
	for n, blocks := end-1, g.ticket.Layout.StripeBlocks; n >= first; n-- {
		g.hearSymbols(n/blocks, n%blocks)
	}
}

// poll delivers the next poll, and returns the report that answers it, or nil. Its round trip is 10 ms.
func (g *rig) poll(m wire.Poll) *wire.Report {
	g.polls++
	m.Number, m.RoundTrip, m.LossLimit = cmp.Or(m.Number, g.polls), 10*ms, wire.FractionOf(1)
	m.Current = cmp.Or(m.Current, wire.NoStripe)
	g.reports = nil
	g.hear(&m)
	if len(g.reports) == 0 {
		return nil
	}
	return &g.reports[0]
}

// tickAt runs the timers at a time since the start, and returns how many reports that gave.
func (g *rig) tickAt(since time.Duration) int {
	g.now, g.reports = epoch.Add(since), nil
	g.receiver.Tick(g.now)
	g.work()
	return len(g.reports)
}

func (g *rig) checkDelivered(t testing.TB) {
	t.Helper()
	if !g.committed || !bytes.Equal(g.disk, g.content) {
		t.Fatalf("committed: %v; right content: %v; error: %v", g.committed, bytes.Equal(g.disk, g.content), g.err)
	}
}

func (g *rig) Send(m wire.Message, _ netip.AddrPort) {
	if report, ok := m.(*wire.Report); ok {
		kept := *report
		kept.Runs, kept.Prints = append([]blockmap.Range(nil), kept.Runs...), slices.Clone(kept.Prints)
		kept.Wants = append([]wire.Want(nil), kept.Wants...)
		g.reports = append(g.reports, kept)
	}
}

func (*rig) Wants(*wire.Ticket) bool                             { return true }
func (*rig) Had(*wire.Ticket) (wire.ReceiverID, bool)            { return 0, false }
func (*rig) Identity() wire.ReceiverID                           { return 0 }
func (g *rig) Accept(*wire.Ticket, netip.AddrPort) (Sink, error) { return g, nil }
func (g *rig) Run(task *Task)                                    { g.tasks = append(g.tasks, task) }
func (g *rig) Ended(_ *Transfer, err error)                      { g.err = err }
func (*rig) Warn(error)                                          {}

func (g *rig) Open() (Opened, error)                  { return g.opened, g.openErr }
func (g *rig) ReadAt(p []byte, at int64) (int, error) { return copy(p, g.disk[at:]), nil }
func (g *rig) ReadBasis(p []byte, at int64) bool      { return copy(p, g.basis[at:]) == len(p) }
func (g *rig) Zero(at, length int64) error            { clear(g.disk[at:][:length]); return nil }
func (g *rig) Commit(int64) error                     { g.committed = true; return nil }
func (g *rig) Keep() error                            { g.kept = true; return nil }
func (g *rig) Save(record []byte)                     { g.record = record }
func (g *rig) Abandon(record []byte)                  { g.record = record }

func (g *rig) WriteAt(p []byte, at int64) (int, error) {
	g.writes = append(g.writes, blockmap.Range{First: uint64(at), End: uint64(at) + uint64(len(p))})
	return copy(g.disk[at:][:len(p)], p), nil
}

func (g *rig) Emit(at, length int64) error {
	g.emitted = append(g.emitted, g.disk[at:][:length]...)
	return nil
}

// runs makes ranges of pairs of a first and an end.
func runs(bounds ...uint64) (ranges []blockmap.Range) {
	for pair := range slices.Chunk(bounds, 2) {
		ranges = append(ranges, blockmap.Range{First: pair[0], End: pair[1]})
	}
	return ranges
}

// want asks for the named blocks of a stripe, and needs as many symbols.
func want(stripe uint32, blocks ...int) wire.Want {
	w := wire.Want{Stripe: stripe, Need: len(blocks)}
	for _, block := range blocks {
		w.Blocks.Add(block)
	}
	return w
}

func expect[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func expectRuns(t *testing.T, what string, got []blockmap.Range, bounds ...uint64) {
	t.Helper()
	if !slices.Equal(got, runs(bounds...)) {
		t.Errorf("%s: got %v, want %v", what, got, runs(bounds...))
	}
}

// expectNeeds checks what a report asks for: whole stripes, and parts of others.
func expectNeeds(t *testing.T, report *wire.Report, whole []blockmap.Range, parts ...wire.Want) {
	t.Helper()
	if report == nil {
		t.Fatal("there is no report")
	}
	expect(t, "whole stripes", report.Runs, whole)
	expect(t, "parts of stripes", report.Wants, parts)
}
