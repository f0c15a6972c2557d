package blockmap_test

import (
	"fmt"
	"slices"

	"github.com/coherentcast/cfdp/blockmap"
)

// What to ask for again, of a file of 100 blocks.
func ExampleSet_Gaps() {
	var have blockmap.Set
	have.Add(blockmap.Range{First: 0, End: 40})
	have.Add(blockmap.Range{First: 42, End: 90})
	have.Add(blockmap.One(40))
	fmt.Println(have.Len(), slices.Collect(have.Gaps(blockmap.Range{End: 100})))
	// Output: 89 [{41 42} {90 100}]
}

// Two receivers each lack two blocks of a stripe, and three blocks would serve them both.
func ExampleBitmap_Union() {
	first, second := blockmap.Span(3, 5), blockmap.Span(4, 6)
	fmt.Println(slices.Collect(first.Union(second).All()))
	// Output: [3 4 5]
}
