package wire

import (
	"fmt"

	"github.com/coherentcast/cfdp/blockmap"
)

// Layout says how content is cut up. A chunk is a piece of the content with its own hash;
// a stripe is the blocks that carry one chunk, and the parity made from them.
type Layout struct {
	Size         int64 // FILSZ
	BlockSize    int   // BLKSZ
	StripeBlocks int   // blocks in every stripe but the last
}

// Check reports what, if anything, makes the layout unusable.
func (l Layout) Check() error {
	switch {
	case l.Size < 0 || l.Size > MaxSize:
		return fmt.Errorf("a size of %d bytes is outside 0 to 2^48", l.Size)
	case l.BlockSize < MinBlockSize || l.BlockSize > MaxBlockSize:
		return fmt.Errorf("a block of %d bytes is outside %d to %d", l.BlockSize, MinBlockSize, MaxBlockSize)
	case l.StripeBlocks < 1 || l.StripeBlocks >= MaxSymbols:
		return fmt.Errorf("a stripe of %d blocks is outside 1 to %d", l.StripeBlocks, MaxSymbols-1)
	case l.Size/int64(l.ChunkSize()) >= NoStripe-1:
		return fmt.Errorf("%d bytes make too many stripes with blocks of %d; use a larger block size",
			l.Size, l.BlockSize)
	}
	return nil
}

// ChunkSize is the length of every chunk but the last.
func (l Layout) ChunkSize() int {
	return l.BlockSize * l.StripeBlocks
}

// Stripes counts the stripes, which is also the number of chunks.
func (l Layout) Stripes() uint32 {
	chunk := int64(l.ChunkSize())
	return uint32((l.Size + chunk - 1) / chunk)
}

// TotalBlocks counts the blocks of the whole content.
func (l Layout) TotalBlocks() int64 {
	return (l.Size + int64(l.BlockSize) - 1) / int64(l.BlockSize)
}

// All is the range of every stripe.
func (l Layout) All() blockmap.Range {
	return blockmap.Range{End: uint64(l.Stripes())}
}

// Offset is where a stripe's chunk starts in the content.
func (l Layout) Offset(stripe uint32) int64 {
	return int64(stripe) * int64(l.ChunkSize())
}

// ChunkLen is the length of a stripe's chunk.
func (l Layout) ChunkLen(stripe uint32) int {
	return int(min(int64(l.ChunkSize()), l.Size-l.Offset(stripe)))
}

// Blocks counts the blocks that carry a stripe's chunk.
func (l Layout) Blocks(stripe uint32) int {
	return (l.ChunkLen(stripe) + l.BlockSize - 1) / l.BlockSize
}

// SymbolLen is the length on the wire of one block or parity row. Only the content's last block is short.
func (l Layout) SymbolLen(stripe uint32, symbol int) int {
	if rest := l.ChunkLen(stripe) - symbol*l.BlockSize; rest > 0 && rest < l.BlockSize {
		return rest
	}
	return l.BlockSize
}

// OpenLayout is the layout of a stream until it ends: as long as there can be.
func OpenLayout(blockSize, stripeBlocks int) Layout {
	chunk := int64(blockSize * stripeBlocks)
	return Layout{Size: min(MaxSize/chunk, NoStripe-2) * chunk, BlockSize: blockSize, StripeBlocks: stripeBlocks}
}
