// Package blockmap holds sets of block numbers: a Set of ranges for whole files, and a Bitmap for one stripe.
package blockmap

import (
	"iter"
	"slices"
	"sort"
)

// Range is the numbers from First up to, and not including, End.
type Range struct {
	First, End uint64
}

// Len returns how many numbers the range holds.
func (r Range) Len() uint64 {
	return max(r.End, r.First) - r.First
}

// One returns the range that holds n alone.
func One(n uint64) Range {
	return Range{n, n + 1}
}

// Set is a set of numbers, kept as ranges, so that its memory follows its gaps and not its size.
// The zero value is empty.
type Set struct {
	ranges []Range // in order, and never touching
	count  uint64
}

// Len returns how many numbers the set holds.
func (s *Set) Len() uint64 {
	return s.count
}

// Ranges returns the set's ranges in order. The slice is the set's own, and is valid until the set changes.
func (s *Set) Ranges() []Range {
	return s.ranges
}

// Clear empties the set and keeps its memory.
func (s *Set) Clear() {
	s.ranges, s.count = s.ranges[:0], 0
}

// after returns the index of the first range that ends above n.
func (s *Set) after(n uint64) int {
	return sort.Search(len(s.ranges), func(i int) bool { return s.ranges[i].End > n })
}

// Has reports whether n is in the set.
func (s *Set) Has(n uint64) bool {
	i := s.after(n)
	return i < len(s.ranges) && s.ranges[i].First <= n
}

// Next returns the first run of members at or above n.
func (s *Set) Next(n uint64) (Range, bool) {
	i := s.after(n)
	if i == len(s.ranges) {
		return Range{}, false
	}
	return Range{max(n, s.ranges[i].First), s.ranges[i].End}, true
}

// Add puts a range into the set.
func (s *Set) Add(r Range) {
	if r.Len() == 0 {
		return
	}
	from := s.after(max(r.First, 1) - 1)
	to := from
	for ; to < len(s.ranges) && s.ranges[to].First <= r.End; to++ {
		r = Range{min(r.First, s.ranges[to].First), max(r.End, s.ranges[to].End)}
		s.count -= s.ranges[to].Len()
	}
	s.count += r.Len()
	s.ranges = slices.Replace(s.ranges, from, to, r)
}

// Remove takes a range out of the set.
func (s *Set) Remove(r Range) {
	from := s.after(r.First)
	to := from
	for to < len(s.ranges) && s.ranges[to].First < r.End {
		to++
	}
	if from == to || r.Len() == 0 {
		return
	}
	kept := make([]Range, 0, 2)
	for _, edge := range [2]Range{{s.ranges[from].First, r.First}, {r.End, s.ranges[to-1].End}} {
		if edge.Len() > 0 {
			kept = append(kept, edge)
			s.count += edge.Len()
		}
	}
	for _, gone := range s.ranges[from:to] {
		s.count -= gone.Len()
	}
	s.ranges = slices.Replace(s.ranges, from, to, kept...)
}

// Gaps yields, in order, the parts of within that are not in the set. The set must not change meanwhile.
func (s *Set) Gaps(within Range) iter.Seq[Range] {
	return func(yield func(Range) bool) {
		at := within.First
		for _, r := range s.ranges[s.after(at):] {
			if r.First >= within.End {
				break
			}
			if r.First > at && !yield(Range{at, r.First}) {
				return
			}
			at = r.End
		}
		if at < within.End {
			yield(Range{at, within.End})
		}
	}
}
