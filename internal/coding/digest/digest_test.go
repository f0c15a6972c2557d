package digest

import (
	"fmt"
	"testing"

	"lukechampine.com/blake3"

	"github.com/coherentcast/cfdp/internal/wire"
)

// pattern is the input of BLAKE3's published test vectors.
func pattern(n int) []byte {
	data := make([]byte, n)
	for i := range data {
		data[i] = byte(i % 251)
	}
	return data
}

func TestPublishedVectors(t *testing.T) {
	var h Hasher
	for n, want := range map[int]string{
		0:    "af1349b9f5f9a1a6a0404dea36dcc9499bcb25c9adc112b7cc9a93cae41f3262",
		1:    "2d3adedff11b61f14c886e35afa036736dcd87a74d27b5c1510225d0f592e213",
		1025: "d00278ae47eb27b34faecf67b4fe263f82d5412916c1ffd97c8cb7fb814b8444",
	} {
		if got := fmt.Sprintf("%x", h.Chunk(pattern(n))); got != want {
			t.Errorf("%d bytes hash to %s, want %s", n, got, want)
		}
	}
}

func TestLongChunksHashAsOnePiece(t *testing.T) {
	var h Hasher
	for _, n := range []int{serialWrite - 1, serialWrite, serialWrite + 1, 128 * 1408} {
		if h.Chunk(pattern(n)) != blake3.Sum256(pattern(n)) {
			t.Errorf("wrong hash of %d bytes", n)
		}
	}
}

func TestRootOfTheSpecificationsExample(t *testing.T) {
	var h Hasher
	var table Table
	table.Set(1, h.Chunk([]byte("6789ABCD")))
	table.Set(0, h.Chunk([]byte("abcdefghijklmnopqrstuvwxyz012345")))
	const want = "3734d3359a0224f40232ded3341ae7b579a1be9cadde71c01df2e986e5e7f37f"
	if got := fmt.Sprintf("%x", table.Root(wire.Layout{Size: 40, BlockSize: 16, StripeBlocks: 2})); got != want {
		t.Errorf("root %s, want %s", got, want)
	}
}

func TestTableKeepsChunksApart(t *testing.T) {
	var table Table
	chunks := []uint32{0, pageHashes - 1, pageHashes, wire.NoStripe - 1}
	for i, chunk := range chunks {
		table.Set(chunk, wire.Hash{byte(i + 1)})
	}
	for i, chunk := range append(chunks, 1, 9*pageHashes) {
		want := wire.Hash{}
		if i < len(chunks) {
			want[0] = byte(i + 1)
		}
		if got := table.Get(chunk); got != want {
			t.Errorf("chunk %d has %x", chunk, got)
		}
	}
}
