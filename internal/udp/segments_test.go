package udp

import (
	"slices"
	"testing"

	"github.com/coherentcast/cfdp/internal/wire"
)

// batchOf returns packets of the given sizes, whose contents differ.
func batchOf(sizes []int) *wire.Batch {
	batch := new(wire.Batch)
	for n, size := range sizes {
		for i := range size {
			batch.Bytes = append(batch.Bytes, byte(n+i%251))
		}
		batch.Ends = append(batch.Ends, len(batch.Bytes))
	}
	return batch
}

func TestSegmentRun(t *testing.T) {
	for name, c := range map[string]struct {
		sizes     []int
		from, end int
	}{
		"alone":             {[]int{9}, 0, 1},
		"equal":             {[]int{9, 9, 9}, 0, 3},
		"a short one ends":  {[]int{9, 9, 5, 5}, 0, 3},
		"a long one waits":  {[]int{9, 9, 10}, 0, 2},
		"from the middle":   {[]int{20, 5, 5, 9}, 1, 3},
		"segment limit":     {slices.Repeat([]int{9}, 100), 3, 3 + maxSegments},
		"byte limit":        {slices.Repeat([]int{1424}, 100), 2, 2 + maxSegmentBytes/1424},
		"short but too big": {[]int{65000, 1000}, 0, 1},
	} {
		if end := segmentRun(batchOf(c.sizes), c.from); end != c.end {
			t.Errorf("%s: ends at %d, want %d", name, end, c.end)
		}
	}
}
