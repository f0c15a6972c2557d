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

var field reedsolomon.LowLevel

func coefficient(symbol, block int) byte {
	return reedsolomon.Inv(byte(symbol ^ block))
}

// Parity writes one parity row of a stripe into row. The stripe is a whole number of blocks of len(row) bytes.
func Parity(row, stripe []byte, symbol int) {
	size := len(row)
	field.GalMulSlice(coefficient(symbol, 0), stripe[:size], row)
	for block := 1; block*size < len(stripe); block++ {
		field.GalMulSliceXor(coefficient(symbol, block), stripe[block*size:][:size], row)
	}
}

// Displaced is a symbol that is stored in another block's slot.
type Displaced struct {
	Slot, Symbol uint8
}

// Decoder decodes stripes. The zero value is ready; it keeps its working memory between calls.
type Decoder struct {
	copies []byte // of the displaced symbols
	matrix []byte
	rows   []row
	lost   []int
}

// row is one equation: data is the sum of the lost blocks, each times its weight.
type row struct {
	symbol        int
	weights, data []byte
}

// Decode turns a full stripe into its blocks, in place. Each slot holds its own block, but for the displaced
// symbols, which are distinct and are not in the stripe otherwise.
func (d *Decoder) Decode(stripe []byte, blockSize int, displaced []Displaced) {
	slot := func(i int) []byte { return stripe[i*blockSize:][:blockSize] }
	blocks := len(stripe) / blockSize

	var lost blockmap.Bitmap
	d.copies, d.rows = d.copies[:0], d.rows[:0]
	for _, moved := range displaced {
		d.copies = append(d.copies, slot(int(moved.Slot))...)
		lost.Add(int(moved.Slot))
	}
	for i, moved := range displaced {
		symbol, data := int(moved.Symbol), d.copies[i*blockSize:][:blockSize]
		if symbol < blocks {
			copy(slot(symbol), data)
			lost.Remove(symbol)
		} else {
			d.rows = append(d.rows, row{symbol: symbol, data: data})
		}
	}
	for block := range blockmap.Span(0, blocks).Without(lost).All() {
		for _, r := range d.rows {
			field.GalMulSliceXor(coefficient(r.symbol, block), slot(block), r.data)
		}
	}
	d.lost = slices.AppendSeq(d.lost[:0], lost.All())
	d.solve()
	for i, block := range d.lost {
		copy(slot(block), d.rows[i].data)
	}
}

// solve leaves lost block i in row i, by Gauss-Jordan elimination.
// No square part of a Cauchy matrix is singular, so no pivot is ever zero.
func (d *Decoder) solve() {
	n := len(d.rows)
	d.matrix = slices.Grow(d.matrix[:0], n*n)[:n*n]
	for i := range d.rows {
		r := &d.rows[i]
		r.weights = d.matrix[i*n:][:n]
		for j, block := range d.lost {
			r.weights[j] = coefficient(r.symbol, block)
		}
	}
	for i, pivot := range d.rows {
		scale := reedsolomon.Inv(pivot.weights[i])
		field.GalMulSlice(scale, pivot.weights, pivot.weights)
		field.GalMulSlice(scale, pivot.data, pivot.data)
		for j, r := range d.rows {
			if factor := r.weights[i]; j != i {
				field.GalMulSliceXor(factor, pivot.weights, r.weights)
				field.GalMulSliceXor(factor, pivot.data, r.data)
			}
		}
	}
}
