package receiver

import (
	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/coding/digest"
	"github.com/coherentcast/cfdp/internal/wire"
)

// sparePages of hashes are kept for chunks that have yet to come: 1 MiB, for 5 GiB of a usual file.
const sparePages = 64

// chunks knows how far each chunk has got, and checks it against the sender's hash, and those against the root.
//
// A chunk is missing, then begun (and partial, while its stripe lacks symbols), then held once it is in the sink.
// One whose hash is wrong is missing again.
type chunks struct {
	layout *wire.Layout

	begun    blockmap.Set // need not be asked for whole
	partial  blockmap.Set // those of them that lack symbols
	held     blockmap.Set // are in the sink
	gathered int64        // useful symbols, of all chunks

	known        blockmap.Set // the sender has told their hashes
	hashes       digest.Table // of the chunk if held, else as told
	handled      int          // chunks that were stored, hashed or compared one by one
	failures     uint64       // hashes that did not match
	proved       bool         // the hashes add up to the root
	rootMismatch bool         // they did not, so the sender's are being asked for

	// maybeIdentical says that the destination may be the content already. No chunk is copied until one differs.
	maybeIdentical bool
	notYetCopied   blockmap.Set // count as held, but are only in the destination
}

// only is the range of one chunk.
func only(chunk uint32) blockmap.Range {
	return blockmap.One(uint64(chunk))
}

// progress is about how many bytes are here.
func (c *chunks) progress() int64 {
	return min(c.gathered*int64(c.layout.BlockSize), c.layout.Size)
}

// lacking reports whether any symbol has yet to arrive.
func (c *chunks) lacking() bool {
	return c.begun.Len() < c.layout.All().End || c.partial.Len() > 0
}

// gapless reports whether every chunk that was begun is held and proved, and none is missing before them.
func (c *chunks) gapless() bool {
	return c.begun.Len() == uint64(c.floor())
}

func (c *chunks) allHeld() bool {
	return c.held.Len() == c.layout.All().End
}

// complete reports whether the whole content is in one place: the sink, or the destination.
func (c *chunks) complete() bool {
	return c.allHeld() && (c.notYetCopied.Len() == 0 || c.maybeIdentical)
}

// keepFailing reports whether so many hashes have been wrong that asking again is of no use.
func (c *chunks) keepFailing() bool {
	return c.failures > 2*c.layout.All().End+8
}

// floor is the first chunk that may yet have to be sent to us.
func (c *chunks) floor() uint32 {
	held, _ := c.held.Next(0)
	known, _ := c.known.Next(0)
	if held.First > 0 || known.First > 0 {
		return 0
	}
	return uint32(min(held.End, known.End))
}

// beginPartial has only a chunk's missing symbols asked for.
func (c *chunks) beginPartial(chunk uint32) {
	c.begun.Add(only(chunk))
	c.partial.Add(only(chunk))
}

// beginRun is for missing chunks that need no symbols: zeros, or those that a record names.
func (c *chunks) beginRun(run blockmap.Range) {
	c.begun.Add(run)
	c.gathered += int64(run.Len()) * int64(c.layout.StripeBlocks)
}

func (c *chunks) addSymbols(n int) {
	c.gathered += int64(n)
}

// assembled is for a chunk that needs no more symbols. It may have taken fewer than it has blocks, if it was packed.
func (c *chunks) assembled(chunk uint32, symbols int) {
	c.begun.Add(only(chunk))
	c.partial.Remove(only(chunk))
	c.gathered += int64(c.layout.Blocks(chunk) - symbols)
}

// forget has an unfinished chunk asked for whole, and takes that many symbols off the progress.
func (c *chunks) forget(chunk uint32, symbols int) {
	c.begun.Remove(only(chunk))
	c.partial.Remove(only(chunk))
	c.gathered -= int64(symbols)
}

// store takes the hash of a chunk that is now in the sink, and reports whether the chunk is kept.
// The zero hash stands for one that could not be unpacked.
func (c *chunks) store(chunk uint32, hash wire.Hash) bool {
	if c.known.Has(uint64(chunk)) && c.hashes.Get(chunk) != hash || hash == (wire.Hash{}) {
		c.reject(chunk)
		return false
	}
	c.hashes.Set(chunk, hash)
	c.held.Add(only(chunk))
	return true
}

// storeZeros is store for a run of chunks that are zeros, and reports whether any is kept.
func (c *chunks) storeZeros(run blockmap.Range, hasher *digest.Hasher) (kept bool) {
	for chunk := run.First; chunk < run.End; {
		// Chunks go one by one where there is a hash to check, and so does the last, which may be short.
		hash, end := hasher.Zeros(c.layout.ChunkLen(uint32(chunk))), run.End-1
		if known, ok := c.known.Next(chunk); ok {
			end = min(end, known.First)
		}
		if end <= chunk {
			kept = c.store(uint32(chunk), hash) || kept
			chunk++
			continue
		}
		c.hashes.SetRun(uint32(chunk), uint32(end), hash)
		c.held.Add(blockmap.Range{First: chunk, End: end})
		chunk, kept = end, true
	}
	return kept
}

// reject forgets a chunk that is not what the sender read, so that it is asked for again.
func (c *chunks) reject(chunk uint32) {
	c.held.Remove(only(chunk))
	c.begun.Remove(only(chunk))
	c.notYetCopied.Remove(only(chunk))
	c.gathered -= int64(c.layout.Blocks(chunk))
	c.failures++
}

// pastFullChunks is everything from the first chunk that the content does not fill.
func (c *chunks) pastFullChunks() blockmap.Range {
	return blockmap.Range{First: uint64(c.layout.Size / int64(c.layout.ChunkSize())), End: wire.NoStripe}
}

// truncate follows a stream's end. A short last chunk cannot have come before that, so it is forgotten too.
func (c *chunks) truncate() {
	c.begun.Remove(c.pastFullChunks())
	c.held.Remove(c.pastFullChunks())
	c.known.Remove(blockmap.Range{First: c.layout.All().End, End: wire.NoStripe})
}

func (c *chunks) noteHandled() {
	c.handled++
}

// hasRoomForHash reports whether there is memory for a chunk's hash. That grows with what has really come
// or been compared, and not with what a stranger claims.
func (c *chunks) hasRoomForHash(chunk uint32) bool {
	return c.hashes.Covers(chunk) || c.hashes.Pages() <= sparePages+c.handled
}

// learnHashes takes the sender's hashes, rejects held chunks that differ, and reports false if it ignored them all.
// Chunks below settled that were verified once stay as they are.
func (c *chunks) learnHashes(first uint32, hashes []wire.Hash, settled uint64) bool {
	run := blockmap.Range{First: uint64(first), End: uint64(first) + uint64(len(hashes))}
	if c.proved || run.End > c.layout.All().End || !c.hasRoomForHash(first) {
		return false
	}
	for i, hash := range hashes {
		chunk := first + uint32(i)
		held := c.held.Has(uint64(chunk))
		if held && uint64(chunk) < settled && c.known.Has(uint64(chunk)) {
			continue
		}
		if held && c.hashes.Get(chunk) != hash {
			c.reject(chunk)
		}
		c.hashes.Set(chunk, hash)
	}
	c.known.Add(run)
	return true
}

// prove reports whether the hashes of a complete file add up to the root.
func (c *chunks) prove(root wire.Hash) bool {
	c.proved = c.proved || c.hashes.Root(*c.layout) == root
	return c.proved
}

// noteRootMismatch has the sender's hashes asked for, to find the wrong chunk. Those before first are past correcting.
func (c *chunks) noteRootMismatch(first uint64) {
	c.rootMismatch = true
	if c.known.Len() == c.held.Len() {
		// Every chunk has matched, so a hash that was told is wrong too.
		c.known.Remove(blockmap.Range{First: first, End: wire.NoStripe})
		c.failures++
	}
}

func (c *chunks) noteNewRoot() {
	c.rootMismatch = false
}

// assumeIdentical puts off copying from the destination, unless an earlier process has begun on the sink.
func (c *chunks) assumeIdentical() {
	c.maybeIdentical = c.begun.Len() == 0
}

// recheckIdentical gives the assumption up once any chunk has been written to the sink.
func (c *chunks) recheckIdentical() {
	c.maybeIdentical = c.maybeIdentical && c.held.Len() == c.notYetCopied.Len()
}

// noteUncopied is for a chunk that the destination has, and that was not written to the sink.
func (c *chunks) noteUncopied(chunk uint32) {
	c.notYetCopied.Add(only(chunk))
}

// noteDiffers is for a chunk that the older version does not have.
func (c *chunks) noteDiffers(chunk uint32) {
	c.maybeIdentical = false
	c.begun.Remove(only(chunk))
}

// nextToCopy returns a chunk that must be copied after all. It is not held until that is done.
func (c *chunks) nextToCopy() (chunk uint32, ok bool) {
	run, ok := c.notYetCopied.Next(0)
	if !ok || c.maybeIdentical {
		return 0, false
	}
	chunk = uint32(run.First)
	c.notYetCopied.Remove(only(chunk))
	c.held.Remove(only(chunk))
	c.gathered -= int64(c.layout.Blocks(chunk))
	return chunk, true
}
