package receiver

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/coding/digest"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

// recordRig is a receiver of one small one-way file, and its host and sink too.
type recordRig struct {
	receiver  *Receiver
	worker    Worker
	tasks     []*Task
	ticket    wire.Ticket
	content   []byte
	hashes    []wire.Hash
	disk      []byte
	record    []byte
	committed bool
}

func newRecordRig(disk, record []byte) *recordRig {
	layout := wire.Layout{Size: 5 * 4 * 16, BlockSize: 16, StripeBlocks: 4}
	g := &recordRig{content: make([]byte, layout.Size), disk: make([]byte, layout.Size), record: record}
	_, _ = rand.NewChaCha8([32]byte{}).Read(g.content)
	copy(g.disk, disk)
	var table digest.Table
	for chunk := range slices.Chunk(g.content, layout.ChunkSize()) {
		g.hashes = append(g.hashes, new(digest.Hasher).Chunk(chunk))
		table.Set(uint32(len(g.hashes)-1), g.hashes[len(g.hashes)-1])
	}
	g.ticket = wire.Ticket{Serial: wire.Serial{1}, Layout: layout, Name: "a", Push: true, OneWay: true, Sealed: true, Root: table.Root(layout)}
	g.receiver = New(Config{Host: g, Codec: new(native.Codec), Random: rand.New(rand.NewPCG(1, 2)), Timeout: time.Minute})
	g.receiver.Listen(time.Time{}, false)
	g.hear(&g.ticket)
	return g
}

func (g *recordRig) hear(m wire.Message) {
	g.receiver.Handle(time.Time{}, time.Time{}, netip.AddrPort{}, new(native.Codec).Append(nil, m))
	g.work()
}

func (g *recordRig) work() {
	for ; len(g.tasks) > 0; g.tasks = g.tasks[1:] {
		g.worker.Do(g.tasks[0])
		g.receiver.Done(time.Time{}, g.tasks[0])
	}
}

// hearBlocks delivers a range of the file's blocks, the last first.
func (g *recordRig) hearBlocks(first, end int) {
	for n := end - 1; n >= first; n-- {
		g.hear(&wire.Block{Stripe: uint32(n / 4), Blocks: 4, Symbol: n % 4, Data: g.content[n*16:][:16]})
	}
}

func (g *recordRig) Send(wire.Message, netip.AddrPort)                 {}
func (*recordRig) Wants(*wire.Ticket) bool                             { return true }
func (*recordRig) Had(*wire.Ticket) (wire.ReceiverID, bool)            { return 0, false }
func (*recordRig) Identity() wire.ReceiverID                           { return 0 }
func (g *recordRig) Accept(*wire.Ticket, netip.AddrPort) (Sink, error) { return g, nil }
func (g *recordRig) Run(task *Task)                                    { g.tasks = append(g.tasks, task) }
func (g *recordRig) Ended(*Transfer, error)                            {}
func (g *recordRig) Warn(error)                                        {}
func (g *recordRig) Open() (Opened, error)                             { return Opened{Record: g.record}, nil }
func (g *recordRig) ReadAt(p []byte, at int64) (int, error)            { return copy(p, g.disk[at:]), nil }
func (g *recordRig) WriteAt(p []byte, at int64) (int, error) {
	return copy(g.disk[at:][:len(p)], p), nil
}
func (g *recordRig) Zero(at, length int64) error { clear(g.disk[at:][:length]); return nil }
func (g *recordRig) Commit(int64) error          { g.committed = true; return nil }
func (g *recordRig) Save(record []byte)          { g.record = record }
func (g *recordRig) Abandon(record []byte)       { g.record = record }

// stoppedHalfWay has two chunks and half of the next.
func stoppedHalfWay() *recordRig {
	g := newRecordRig(nil, nil)
	g.hearBlocks(0, 10)
	g.receiver.Stop(time.Time{}, ErrStalled)
	g.work()
	return g
}

func TestARecordRestoresChunksAndBlocksAndTheLastBlockMayOvertake(t *testing.T) {
	first := stoppedHalfWay()
	g := newRecordRig(first.disk, first.record)
	g.hearBlocks(10, 20)
	if !g.committed || !bytes.Equal(g.disk, g.content) {
		t.Errorf("the other half does not complete the file; the record was %x", first.record)
	}
}

func TestADamagedRecordRestoresNothing(t *testing.T) {
	first := stoppedHalfWay()
	for i := range first.record {
		changed := slices.Clone(first.record)
		changed[i] ^= 1
		for _, record := range [][]byte{changed, first.record[:i]} {
			if got := newRecordRig(first.disk, record).receiver.Transfers()[0].Progress(); got != 0 {
				t.Errorf("%x restores %d bytes", record, got)
			}
		}
	}
}

// Whatever a record claims, two passes and the hashes must give the right file.
func FuzzRecord(f *testing.F) {
	first := stoppedHalfWay()
	body := first.record[:len(first.record)-4]
	f.Add(body)
	withGuest := append(slices.Clone(body), 1, 200)
	withGuest[len(body)-binary.Size(recordStripe{})+5] = 1
	f.Add(withGuest)
	f.Fuzz(func(t *testing.T, body []byte) {
		g := newRecordRig(first.disk, binary.BigEndian.AppendUint32(slices.Clone(body), crc32.ChecksumIEEE(body)))
		for range 2 {
			g.hearBlocks(0, 20)
			g.hear(&wire.Digests{Hashes: g.hashes})
		}
		if !g.committed || !bytes.Equal(g.disk, g.content) {
			t.Errorf("committed %v, with %x", g.committed, g.disk)
		}
	})
}
