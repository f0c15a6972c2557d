package broadcast

import (
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/coding/digest"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// readsPerTurn bounds the chunks that are read only to be hashed, before the data gets a turn.
	readsPerTurn = 32
	// digestGap is the longest that a hash waits for others to fill its packet.
	digestGap = 250 * time.Millisecond
)

// hashSender sends digests, which are the hashes of chunks, and prints, which are the checksums of a chunk's blocks.
type hashSender struct {
	lane   *lane
	source *source

	digests   blockmap.Set // stripes whose digest is to be sent
	prints    blockmap.Set // stripes whose prints are
	digestsAt time.Time    // the time of the last data when digests were last sent
	awaiting  bool         // what is due needs a chunk that the disk has yet to give

	scratch []byte // its own buffer, so that the visit in progress is not disturbed
	message wire.Digests
}

func (h *hashSender) queueDigests(stripes blockmap.Range) {
	h.digests.Add(stripes)
}

// sendSoon is queueDigests for those that must not wait for others.
func (h *hashSender) sendSoon(stripes blockmap.Range) {
	h.digests.Add(stripes)
	h.digestsAt = time.Time{}
}

func (h *hashSender) queuePrints(runs []blockmap.Range) {
	for _, run := range runs {
		h.prints.Add(run)
	}
}

// due reports whether there is something to send now. While data flows, digests wait to fill a packet.
func (h *hashSender) due(doing activity) bool {
	if h.source.err != nil || h.awaiting || !h.lane.maySendHashes() {
		return false
	}
	waiting := h.digests.Len()
	overdue := waiting > 0 && (!doing.hasWork || doing.lastData.Sub(h.digestsAt) > digestGap)
	return h.prints.Len() > 0 || waiting >= wire.MaxDigests || overdue
}

// send sends what is due, prints first.
func (h *hashSender) send(batch *wire.Batch, doing activity) {
	h.awaiting = false
	for reads := 0; reads < readsPerTurn && h.lane.open() && len(batch.Bytes) < maxBatch && h.due(doing); {
		var m wire.Message
		if h.prints.Len() > 0 {
			m = h.nextPrints()
			reads++
		} else {
			reads += h.hashNext()
			if !h.awaiting {
				m, h.digestsAt = h.nextDigests(), doing.lastData
			}
		}
		if h.source.err != nil || h.awaiting {
			return
		}
		h.lane.emitHashes(batch, m)
	}
}

// read returns a chunk. Reading it has the file hash it.
func (h *hashSender) read(stripe uint32) []byte {
	if h.scratch == nil {
		h.scratch = h.source.newBuffer()
	}
	h.source.read(stripe, 0, h.source.layout.Blocks(stripe), h.scratch)
	return h.scratch[:h.source.layout.ChunkLen(stripe)]
}

// nextRun is the first digests that wait, as many as fill a packet.
func (h *hashSender) nextRun() blockmap.Range {
	run, _ := h.digests.Next(0)
	run.End = min(run.End, run.First+wire.MaxDigests)
	return run
}

// hashNext reads what the next digests need, as far as the disk has given it, and returns how many chunks that was.
func (h *hashSender) hashNext() (reads int) {
	run := h.nextRun()
	for stripe := uint32(run.First); stripe < uint32(run.End); stripe++ {
		if _, known := h.source.file.Digest(stripe); known {
			continue
		}
		h.awaiting = !h.source.readyAmong(stripe, &h.digests)
		if h.awaiting {
			break
		}
		h.read(stripe)
		reads++
	}
	return reads
}

func (h *hashSender) nextDigests() *wire.Digests {
	run := h.nextRun()
	h.digests.Remove(run)
	h.message = wire.Digests{Ticket: h.source.ticket().Number, First: uint32(run.First), Hashes: h.message.Hashes[:0]}
	if h.lane.traits.Signs {
		h.message.Serial = h.source.ticket().Serial
	}
	for stripe := uint32(run.First); stripe < uint32(run.End); stripe++ {
		hash, _ := h.source.file.Digest(stripe)
		h.message.Hashes = append(h.message.Hashes, hash)
	}
	return &h.message
}

// nextPrints returns nil while the disk is awaited.
func (h *hashSender) nextPrints() *wire.Prints {
	run, _ := h.prints.Next(0)
	stripe := uint32(run.First)
	h.awaiting = !h.source.readyAmong(stripe, &h.prints)
	if h.awaiting {
		return nil
	}
	h.prints.Remove(blockmap.One(run.First))
	prints := digest.Prints(nil, h.read(stripe), h.source.layout.BlockSize)
	return &wire.Prints{Ticket: h.source.ticket().Number, Stripe: stripe, Prints: prints}
}
