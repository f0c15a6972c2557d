package fec

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/klauspost/reedsolomon"
	"pgregory.net/rapid"
)

func noise(n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // it never fails
	return data
}

// eachWay runs a test or a benchmark without SIMD, and with it where there is any.
func eachWay[T interface{ Run(string, func(T)) bool }](t T, run func(T)) {
	if hasVectors {
		t.Run("vectors", run)
		defer func() { hasVectors = true }()
	}
	hasVectors = false
	t.Run("words", run)
}

func TestParityIsTheLibrarysCauchyCode(t *testing.T) {
	eachWay(t, matchTheLibrary)
}

func matchTheLibrary(t *testing.T) {
	for _, c := range []struct{ blocks, size int }{{1, 16}, {2, 17}, {13, 100}, {128, 1408}, {255, 63}, {20, 8951}} {
		encoder, err := reedsolomon.New(c.blocks, 256-c.blocks, reedsolomon.WithCauchyMatrix())
		if err != nil {
			t.Fatal(err)
		}
		all, row := noise(256*c.size), make([]byte, c.size)
		shards := slices.Collect(slices.Chunk(all, c.size))
		if err := encoder.Encode(shards); err != nil {
			t.Fatal(err)
		}
		for symbol := c.blocks; symbol < 256; symbol++ {
			Parity(row, all[:c.blocks*c.size], symbol)
			if !bytes.Equal(row, shards[symbol]) {
				t.Fatalf("%+v: symbol %d differs", c, symbol)
			}
		}
	}
}

func TestParityOfTheSpecificationsExample(t *testing.T) {
	eachWay(t, matchTheExample)
}

func matchTheExample(t *testing.T) {
	row := make([]byte, 16)
	for symbol, want := range map[int]string{
		2: "911f651e64ea901c66e8abd25d265e2b",
		3: "62ec96ed971963ef951bcab2c9463f4f",
	} {
		Parity(row, []byte("abcdefghijklmnopqrstuvwxyz012345"), symbol)
		if hex.EncodeToString(row) != want {
			t.Errorf("symbol %d is %x, want %s", symbol, row, want)
		}
	}
}

// gather lays symbols out as a receiver does: each in its own slot if that is free, else in the last free one.
func gather(stripe []byte, size int, symbols []int) (slots []byte, displaced []Displaced) {
	blocks := len(stripe) / size
	slots = make([]byte, len(stripe))
	filled, free := make([]bool, blocks), blocks-1
	for _, symbol := range symbols {
		slot := symbol
		if symbol >= blocks || filled[slot] {
			for filled[free] {
				free--
			}
			slot = free
			displaced = append(displaced, Displaced{uint8(slot), uint8(symbol)})
		}
		filled[slot] = true
		if into := slots[slot*size:][:size]; symbol < blocks {
			copy(into, stripe[symbol*size:])
		} else {
			Parity(into, stripe, symbol)
		}
	}
	return slots, displaced
}

func TestAnySymbolsInAnyOrderDecodeAStripe(t *testing.T) {
	eachWay(t, decodeAnySymbols)
}

func decodeAnySymbols(t *testing.T) {
	var d Decoder
	rapid.Check(t, func(t *rapid.T) {
		blocks, size := rapid.IntRange(1, 255).Draw(t, "blocks"), rapid.IntRange(16, 300).Draw(t, "size")
		rows := rapid.IntRange(0, 256-blocks).Draw(t, "rows")
		order := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0)).Perm(blocks + rows)
		stripe := noise(blocks * size)
		slots, displaced := gather(stripe, size, order[:blocks])
		d.Decode(slots, size, displaced)
		if !bytes.Equal(slots, stripe) {
			t.Fatalf("wrong blocks from displaced symbols %v", displaced)
		}
	})
}

func TestLongBlocksAreDecodedWithoutAllocating(t *testing.T) {
	eachWay(t, func(t *testing.T) {
		const size = 2*tileBytes + 5
		stripe, row := noise(12*size), make([]byte, size)
		slots, displaced := gather(stripe, size, []int{255, 12, 13, 14, 11, 15, 16, 17, 18, 19, 20, 3})
		var d Decoder
		work := make([]byte, len(slots))
		allocations := testing.AllocsPerRun(3, func() {
			copy(work, slots)
			d.Decode(work, size, displaced)
			Parity(row, stripe, 12)
		})
		if allocations > 0 || !bytes.Equal(work, stripe) {
			t.Errorf("%v allocations; right blocks: %v", allocations, bytes.Equal(work, stripe))
		}
	})
}

func BenchmarkParity(b *testing.B) {
	eachWay(b, timeParity)
}

func timeParity(b *testing.B) {
	stripe, row := noise(128*1408), make([]byte, 1408)
	b.SetBytes(int64(len(stripe)))
	for b.Loop() {
		Parity(row, stripe, 128)
	}
}

func BenchmarkDecode(b *testing.B) {
	eachWay(b, timeDecode)
}

func timeDecode(b *testing.B) {
	for _, lost := range []int{1, 4, 13, 64} {
		b.Run(fmt.Sprint(lost, "lost"), func(b *testing.B) {
			var symbols []int
			for i := range 128 {
				symbols = append(symbols, lost+i)
			}
			slots, displaced := gather(noise(128*1408), 1408, symbols)
			var d Decoder
			b.SetBytes(int64(len(slots)))
			for b.Loop() {
				d.Decode(slots, 1408, displaced)
			}
		})
	}
}
