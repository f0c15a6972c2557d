// Package digest hashes chunks, and binds their hashes into the one root hash of a file.
package digest

import (
	"hash/crc32"
	"slices"

	"lukechampine.com/blake3"

	"github.com/coherentcast/cfdp/internal/wire"
)

// serialWrite is the most that the library hashes without starting goroutines, which cost more than they gain here.
const serialWrite = 64 << 10

// Hasher hashes chunks. The zero value is ready; it is not safe for concurrent use.
type Hasher struct {
	state *blake3.Hasher
	sum   wire.Hash

	zeros    wire.Hash
	zerosLen int
}

func (h *Hasher) reset() {
	if h.state == nil {
		h.state = blake3.New(len(h.sum), nil)
	}
	h.state.Reset()
}

func (h *Hasher) write(data []byte) {
	for len(data) > 0 {
		n, _ := h.state.Write(data[:min(len(data), serialWrite)]) // a hash never fails
		data = data[n:]
	}
}

func (h *Hasher) finish() wire.Hash {
	h.state.Sum(h.sum[:0])
	return h.sum
}

// Chunk returns the hash of one chunk.
func (h *Hasher) Chunk(data []byte) wire.Hash {
	h.reset()
	h.write(data)
	return h.finish()
}

// Zeros returns the hash of a chunk of that many zeros. It remembers the last.
func (h *Hasher) Zeros(length int) wire.Hash {
	if length != h.zerosLen {
		h.zeros, h.zerosLen = h.Chunk(make([]byte, length)), length
	}
	return h.zeros
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Prints appends a checksum for each block of a chunk. They only suggest which blocks of an old version are still
// good: the chunk's hash decides.
func Prints(dst []uint32, chunk []byte, blockSize int) []uint32 {
	for block := range slices.Chunk(chunk, blockSize) {
		dst = append(dst, crc32.Checksum(block, castagnoli))
	}
	return dst
}
