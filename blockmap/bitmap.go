package blockmap

import (
	"iter"
	"math/bits"
)

// Bitmap is a set of the numbers 0 to 255. Number n is bit n%64 of word n/64.
type Bitmap [4]uint64

// Span returns the bitmap of the numbers from first up to, and not including, end.
func Span(first, end int) Bitmap {
	below := func(n int) uint64 { return 1<<uint(min(max(n, 0), 64)) - 1 }
	var b Bitmap
	for i := range b {
		b[i] = below(end-64*i) &^ below(first-64*i)
	}
	return b
}

// Add puts n into the set.
func (b *Bitmap) Add(n int) {
	b[n>>6] |= 1 << (n & 63)
}

// Remove takes n out of the set.
func (b *Bitmap) Remove(n int) {
	b[n>>6] &^= 1 << (n & 63)
}

// Has reports whether n is in the set.
func (b Bitmap) Has(n int) bool {
	return b[n>>6]&(1<<(n&63)) != 0
}

// Len returns how many numbers the set holds.
func (b Bitmap) Len() int {
	return bits.OnesCount64(b[0]) + bits.OnesCount64(b[1]) + bits.OnesCount64(b[2]) + bits.OnesCount64(b[3])
}

// Union returns the numbers that are in either set.
func (b Bitmap) Union(o Bitmap) Bitmap {
	return Bitmap{b[0] | o[0], b[1] | o[1], b[2] | o[2], b[3] | o[3]}
}

// Without returns the numbers of b that are not in o.
func (b Bitmap) Without(o Bitmap) Bitmap {
	return Bitmap{b[0] &^ o[0], b[1] &^ o[1], b[2] &^ o[2], b[3] &^ o[3]}
}

// Min returns the lowest member, or -1 for an empty set.
func (b Bitmap) Min() int {
	for i, word := range b {
		if word != 0 {
			return 64*i + bits.TrailingZeros64(word)
		}
	}
	return -1
}

// Max returns the highest member, or -1 for an empty set.
func (b Bitmap) Max() int {
	for i := len(b) - 1; i >= 0; i-- {
		if b[i] != 0 {
			return 64*i + bits.Len64(b[i]) - 1
		}
	}
	return -1
}

// All yields the members in order.
func (b Bitmap) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, word := range b {
			for ; word != 0; word &= word - 1 {
				if !yield(64*i + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}
