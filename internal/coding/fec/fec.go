// Package fec makes and uses Reed-Solomon parity, one row at a time.
//
// The code is klauspost/reedsolomon's Cauchy code: in a stripe of k blocks, symbol s >= k is the sum over
// each block c of block[c] / (s xor c) in GF(2^8). A row does not depend on how many others exist, so a sender
// can always make a fresh one. The library's own decoder inverts a k by k matrix for every stripe;
// this one solves for the lost blocks alone.
package fec

import (
	"slices"

	"github.com/klauspost/reedsolomon"

	"github.com/coherentcast/cfdp/blockmap"
)

func coefficient(symbol, block int) byte {
	return reedsolomon.Inv(byte(symbol ^ block))
}

// Parity writes one parity row of a stripe into row. The stripe is a whole number of blocks of len(row) bytes.
func Parity(row, stripe []byte, symbol int) {
	var weights [order]byte
	for block := range len(stripe) / len(row) {
		weights[block] = coefficient(symbol, block)
	}
	clear(row)
	addProducts([][]byte{row}, stripe, weights[:])
}

// Displaced is a symbol that is stored in another block's slot.
type Displaced struct {
	Slot, Symbol uint8
}

// Decoder decodes stripes. The zero value is ready; it keeps its working memory between calls.
type Decoder struct {
	copies  []byte // of the displaced symbols: the parity rows, and then the blocks
	rows    []int  // the parity rows' symbols
	lost    []int  // as many blocks
	sums    [][]byte
	weights []byte
}

// Decode turns a full stripe into its blocks, in place. Each slot holds its own block, but for the displaced
// symbols, which are distinct and are not in the stripe otherwise.
func (d *Decoder) Decode(stripe []byte, blockSize int, displaced []Displaced) {
	lost := d.sortOut(stripe, blockSize, displaced)
	n := len(d.rows)
	if n == 0 {
		return
	}
	rows, blocks := d.copies[:n*blockSize], len(stripe)/blockSize
	d.weights = slices.Grow(d.weights[:0], blocks*n)[:blocks*n]

	// With the known blocks taken off, each row is a sum of the lost ones alone.
	clear(d.weights)
	for block := range blockmap.Span(0, blocks).Without(lost).All() {
		for i, symbol := range d.rows {
			d.weights[block*n+i] = coefficient(symbol, block)
		}
	}
	d.sums = slices.AppendSeq(d.sums[:0], slices.Chunk(rows, blockSize))
	addProducts(d.sums, stripe, d.weights)

	d.lost = slices.AppendSeq(d.lost[:0], lost.All())
	for i, block := range d.lost {
		d.sums[i] = stripe[block*blockSize:][:blockSize]
		clear(d.sums[i])
	}
	invert(d.weights, d.rows, d.lost)
	addProducts(d.sums, rows, d.weights)
	clear(d.sums) // the stripe is not ours to keep alive
}

// sortOut copies the parity rows out of the stripe, moves displaced blocks to their own slots, and returns the rest.
func (d *Decoder) sortOut(stripe []byte, blockSize int, displaced []Displaced) (lost blockmap.Bitmap) {
	slot := func(i uint8) []byte { return stripe[int(i)*blockSize:][:blockSize] }
	blocks := len(stripe) / blockSize
	d.copies, d.rows = d.copies[:0], d.rows[:0]
	for _, moved := range displaced {
		lost.Add(int(moved.Slot))
		if int(moved.Symbol) >= blocks {
			d.copies, d.rows = append(d.copies, slot(moved.Slot)...), append(d.rows, int(moved.Symbol))
		}
	}
	for _, moved := range displaced {
		if int(moved.Symbol) < blocks {
			d.copies = append(d.copies, slot(moved.Slot)...)
		}
	}
	next := d.copies[len(d.rows)*blockSize:]
	for _, moved := range displaced {
		if int(moved.Symbol) < blocks {
			next = next[copy(slot(moved.Symbol), next):]
			lost.Remove(int(moved.Symbol))
		}
	}
	return lost
}

// invert writes each row's weight in each lost block. The rows' coefficients are a Cauchy matrix, whose inverse has
// a closed form: the same coefficient, times one factor for the row and one for the block.
func invert(weights []byte, rows, lost []int) {
	var blockFactors [order]int
	for j, block := range lost {
		blockFactors[j] = logFactor(block, lost, rows)
	}
	for i, symbol := range rows {
		rowFactor := logFactor(symbol, rows, lost)
		for j, block := range lost {
			weights[i*len(lost)+j] = powers[(rowFactor+blockFactors[j]+order-int(logs[symbol^block]))%order]
		}
	}
}

// logFactor is the logarithm of a symbol's differences from all of the other kind, over those from its own kind.
func logFactor(symbol int, own, others []int) (sum int) {
	for k := range own {
		sum += int(logs[symbol^others[k]])
		if own[k] != symbol {
			sum += order - int(logs[symbol^own[k]])
		}
	}
	return sum
}
