package broadcast

import (
	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/coding/digest"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file sends chunks' hashes, and the prints of their blocks.

// readsPerTurn bounds the chunks that are read for that before the data gets a turn.
const readsPerTurn = 32

// mayHash reports whether it is the hashes' turn. However many are asked for, they leave most of a busy lane to the data.
func (t *Transfer) mayHash() bool {
	return t.err == nil && (t.lane.resting || t.lane.bytes >= t.lane.digestsAt)
}

func (t *Transfer) digestsDue() bool {
	waiting := t.notices.digests.Len()
	return t.mayHash() && (waiting >= wire.MaxDigests || waiting > 0 && (!t.hasWork() || t.lastData.Sub(t.notices.digestsAt) > digestGap))
}

func (t *Transfer) printsDue() bool {
	return t.mayHash() && t.notices.prints.Len() > 0
}

func (t *Transfer) sendHashes(batch *wire.Batch) {
	for reads := 0; reads < readsPerTurn && t.lane.bucket.Open() && len(batch.Bytes) < maxBatch; {
		var m wire.Message
		switch {
		case t.printsDue():
			m = t.nextPrints()
			reads++
		case t.digestsDue():
			m = t.nextDigests(&reads)
		}
		if m == nil || t.err != nil {
			return
		}
		bytes := t.emit(batch, m)
		t.lane.digestsAt = t.lane.bytes + uint64(4*bytes)
	}
}

// readAside reads a chunk without disturbing the visit in progress.
func (t *Transfer) readAside(stripe uint32) []byte {
	n := &t.notices
	if n.scratch == nil {
		n.scratch = make([]byte, t.layout.Blocks(0)*t.layout.BlockSize)
	}
	if t.err == nil {
		t.err = t.file.Read(stripe, 0, t.layout.Blocks(stripe), n.scratch)
	}
	return n.scratch[:t.layout.ChunkLen(stripe)]
}

func (t *Transfer) nextDigests(reads *int) *wire.Digests {
	n := &t.notices
	run, _ := n.digests.Next(0)
	run.End = min(run.End, run.First+wire.MaxDigests)
	n.digests.Remove(run)
	n.digestsAt = t.lastData
	n.message = wire.Digests{Ticket: t.file.Ticket().Number, First: uint32(run.First), Hashes: n.message.Hashes[:0]}
	if t.lane.traits.Signs {
		n.message.Serial = t.file.Ticket().Serial
	}
	for stripe := uint32(run.First); stripe < uint32(run.End); stripe++ {
		if _, known := t.file.Digest(stripe); !known {
			t.readAside(stripe)
			*reads++
		}
		hash, _ := t.file.Digest(stripe)
		n.message.Hashes = append(n.message.Hashes, hash)
	}
	return &n.message
}

func (t *Transfer) nextPrints() *wire.Prints {
	run, _ := t.notices.prints.Next(0)
	t.notices.prints.Remove(blockmap.One(run.First))
	stripe := uint32(run.First)
	return &wire.Prints{Ticket: t.file.Ticket().Number, Stripe: stripe, Prints: digest.Prints(nil, t.readAside(stripe), t.layout.BlockSize)}
}
