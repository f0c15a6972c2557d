package receiver

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"slices"
	"testing"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
)

// resumed is a receiver of a one-way file, whose stripes go to the sink as they come, with what another left there.
func resumed(disk, record []byte) *rig {
	g := newRig()
	g.ticket.OneWay, g.opened.Record = true, record
	copy(g.disk, disk)
	return g.start()
}

// stoppedHalfWay has two chunks and half of the next.
func stoppedHalfWay() *rig {
	g := resumed(nil, nil)
	g.hearBlocks(0, 10)
	g.receiver.Stop(g.now, ErrStalled)
	g.work()
	return g
}

func TestARecordRestoresChunksAndBlocksAndTheLastBlockMayOvertake(t *testing.T) {
	first := stoppedHalfWay()
	g := resumed(first.disk, first.record)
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
			if got := resumed(first.disk, record).receiver.Transfers()[0].Progress(); got != 0 {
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
	withDisplaced := append(slices.Clone(body), 1, 200)
	withDisplaced[len(body)-binary.Size(recordStripe{})+5] = 1
	f.Add(withDisplaced)
	f.Fuzz(func(t *testing.T, body []byte) {
		g := resumed(first.disk, binary.BigEndian.AppendUint32(slices.Clone(body), crc32.ChecksumIEEE(body)))
		for range 2 {
			g.hearBlocks(0, 20)
			g.hear(&wire.Digests{Hashes: g.hashes})
		}
		if !g.committed || !bytes.Equal(g.disk, g.content) {
			t.Errorf("committed %v, with %x", g.committed, g.disk)
		}
	})
}

func TestAnotherOneWayPushTakesUnfinishedStripesOnlyFromALastRecord(t *testing.T) {
	first := wire.Ticket{Serial: wire.Serial{1}, Layout: fiveByFour, OneWay: true, Version: 7}
	second, other := first, first
	second.Serial, other.Serial, other.Version = wire.Serial{2}, wire.Serial{3}, 8
	unfinished := &stripe{number: 1, blocks: 4}
	unfinished.fill(0, 0)
	for name, c := range map[string]struct {
		under, reader *wire.Ticket
		runs, stripes int
	}{
		"the same push":     {&first, &first, 1, 1},
		"after a crash":     {&first, &second, 1, 0},
		"after its end":     {lastOf(&first), &second, 1, 1},
		"the same, resumed": {lastOf(&first), &first, 1, 1},
		"another version":   {lastOf(&first), &other, 0, 0},
	} {
		runs, stripes := decodeRecord(encodeRecord(c.under, []blockmap.Range{only(0)}, []*stripe{unfinished}), c.reader)
		if len(runs) != c.runs || len(stripes) != c.stripes {
			t.Errorf("%s: %d runs and %d stripes", name, len(runs), len(stripes))
		}
	}
}
